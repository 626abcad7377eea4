/* Tables and payloads on LMDB. */
#include "store/local/transaction.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <zlib.h>

/* No XML or JSON contains these bytes, so a message cannot imitate a payload. */
static const uint8_t payload_magic[] = {0xFF, 0x00, 'p', 'e', 'm', 'e', 'a', 0x01};

struct payload_header {
    uint8_t magic[sizeof payload_magic];
    uint32_t checksum; /* CRC-32 of the rest of the header and of the data */
    uint32_t length;
    int64_t expiry;
    struct payload_id id;
    uint64_t kind;
};

struct payload_key {
    enum payload_kind kind;
    struct payload_id id;
};

void key_encode_number(uint8_t bytes[static 8], uint64_t number)
{
    number = htobe64(number);
    memcpy(bytes, &number, sizeof number);
}

uint64_t key_decode_number(const void *bytes)
{
    uint64_t number;
    memcpy(&number, bytes, sizeof number);
    return be64toh(number);
}

static MDB_val span_get_value(struct span span)
{
    return (MDB_val){span.length, (void *)span.data};
}

static struct span value_get_span(MDB_val value)
{
    return (struct span){value.mv_data, value.mv_size};
}

int table_put(struct transaction *transaction, enum table table, struct span key, struct span value)
{
    MDB_val lmdb_key = span_get_value(key);
    MDB_val lmdb_value = span_get_value(value.length ? value : SPAN(""));
    return mdb_put(transaction->txn, transaction->tables[table], &lmdb_key, &lmdb_value, 0);
}

int table_get(struct transaction *transaction, enum table table, struct span key,
              struct span *value)
{
    MDB_val lmdb_key = span_get_value(key), lmdb_value = {};
    int error = mdb_get(transaction->txn, transaction->tables[table], &lmdb_key, &lmdb_value);
    *value = value_get_span(lmdb_value);
    return error;
}

int table_delete(struct transaction *transaction, enum table table, struct span key)
{
    MDB_val lmdb_key = span_get_value(key);
    int error = mdb_del(transaction->txn, transaction->tables[table], &lmdb_key, nullptr);
    return error == MDB_NOTFOUND ? 0 : error;
}

int table_seek(struct transaction *transaction, enum table table, struct span *key,
               struct span *value)
{
    MDB_cursor *cursor;
    MDB_val lmdb_key = span_get_value(*key), lmdb_value = {};
    int error = mdb_cursor_open(transaction->txn, transaction->tables[table], &cursor);
    if (error)
        return error;
    error = mdb_cursor_get(cursor, &lmdb_key, &lmdb_value, key->length ? MDB_SET_RANGE : MDB_FIRST);
    mdb_cursor_close(cursor);
    *key = value_get_span(lmdb_key);
    *value = value_get_span(lmdb_value);
    return error;
}

static uint32_t payload_compute_checksum(const struct payload_header *header, const char *data)
{
    constexpr size_t start = offsetof(struct payload_header, length);
    uLong checksum = crc32_z(0, (const Bytef *)header + start, sizeof *header - start);
    return (uint32_t)crc32_z(checksum, (const Bytef *)data, header->length);
}

int payload_put(struct transaction *transaction, const struct payload *payload)
{
    struct payload_key key = {payload->kind, payload->id};
    struct payload_header header = {.length = (uint32_t)payload->data.length,
                                    .expiry = payload->expiry,
                                    .id = payload->id,
                                    .kind = payload->kind};
    memcpy(header.magic, payload_magic, sizeof header.magic);
    header.checksum = payload_compute_checksum(&header, payload->data.data);

    /*
     * LMDB keeps a short value inside a leaf page, and reuses the buffers of single pages without
     * clearing them. Either would leave caller data behind, so a payload has at least two pages.
     */
    size_t used = sizeof header + payload->data.length;
    size_t size = used > transaction->page_size ? used : transaction->page_size;
    int64_t cost = (int64_t)(size + transaction->page_size);
    if (cost > transaction->free_bytes)
        return ENOSPC;
    MDB_val lmdb_key = {sizeof key, &key}, value = {size, nullptr};
    int error = payload_delete(transaction, payload->kind, payload->id);
    if (!error)
        error = mdb_put(transaction->txn, transaction->tables[TABLE_PAYLOADS], &lmdb_key, &value,
                        MDB_RESERVE);
    if (error)
        return error;
    char *bytes = value.mv_data;
    memcpy(bytes, &header, sizeof header);
    memcpy(bytes + sizeof header, payload->data.data, payload->data.length);
    memset(bytes + used, 0, size - used);
    transaction->free_bytes -= cost;
    return 0;
}

static bool payload_read(struct payload *payload, struct span bytes, bool verifies)
{
    struct payload_header header;
    if (bytes.length < sizeof header ||
        memcmp(bytes.data, payload_magic, sizeof payload_magic) != 0)
        return false;
    memcpy(&header, bytes.data, sizeof header);
    const char *data = bytes.data + sizeof header;
    if (header.length > bytes.length - sizeof header ||
        (verifies && header.checksum != payload_compute_checksum(&header, data)))
        return false;
    *payload = (struct payload){
        (enum payload_kind)header.kind, header.id, header.expiry, {data, header.length}};
    return true;
}

bool payload_parse(struct payload *payload, struct span bytes)
{
    return payload_read(payload, bytes, true);
}

static int payload_find(struct transaction *transaction, struct payload *payload, bool verifies)
{
    struct payload_key key = {payload->kind, payload->id};
    struct span value;
    int error = table_get(transaction, TABLE_PAYLOADS, SPAN_OF(key), &value);
    return error ? error : payload_read(payload, value, verifies) ? 0 : MDB_NOTFOUND;
}

int payload_get(struct transaction *transaction, struct payload *payload)
{
    return payload_find(transaction, payload, true);
}

int payload_get_unverified(struct transaction *transaction, struct payload *payload)
{
    return payload_find(transaction, payload, false);
}

int payload_delete(struct transaction *transaction, enum payload_kind kind, struct payload_id id)
{
    struct payload_key key = {kind, id};
    int error = mdb_del(transaction->txn, transaction->tables[TABLE_PAYLOADS],
                        &(MDB_val){sizeof key, &key}, nullptr);
    transaction->has_erased |= error == 0;
    return error == MDB_NOTFOUND ? 0 : error;
}

/* A `length` of 0 extends to the last owner. */
static bool owners_are_locked(int owners_fd, uint64_t first, off_t length)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = length};
    return fcntl(owners_fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

bool owners_include_other(int owners_fd)
{
    return owners_are_locked(owners_fd, 1, 0);
}

bool transaction_is_owner_alive(const struct transaction *transaction, uint64_t owner)
{
    return owner == transaction->owner ||
           (owner && owners_are_locked(transaction->owners_fd, owner, 1));
}
