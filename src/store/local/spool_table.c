/* Writes, deletes, releases and claims spool entries. */
#include "store/local/spool_table.h"

#include <errno.h>

#include "base/duration.h"

/* After a repair, live processes have this long to write their entries again, and so keep them. */
constexpr int64_t REPAIR_GRACE = SECONDS(1);

struct spool_key {
    uint8_t owner[8];
    struct payload_id id;
};

static struct spool_key spool_make_key(uint64_t owner, struct payload_id id)
{
    struct spool_key key = {.id = id};
    key_encode_number(key.owner, owner);
    return key;
}

void spool_record_append(struct buffer *list, struct spool_record record, struct span copy)
{
    record.length = copy.length;
    if (!buffer_reserve(list, sizeof record + copy.length))
        return;
    buffer_append(list, &record, sizeof record);
    buffer_append_span(list, copy);
}

bool spool_record_parse_next(struct span *list, struct spool_record *record, struct span *copy)
{
    if (list->length < sizeof *record)
        return false;
    memcpy(record, list->data, sizeof *record);
    *copy = (struct span){list->data + sizeof *record, record->length};
    *list = (struct span){copy->data + copy->length, list->length - sizeof *record - copy->length};
    return true;
}

static int spool_table_add(struct transaction *transaction, uint64_t owner, struct payload_id id)
{
    struct spool_key key = spool_make_key(owner, id);
    return table_put(transaction, TABLE_SPOOL, SPAN_OF(key), SPAN(""));
}

static int spool_table_remove(struct transaction *transaction, uint64_t owner, struct payload_id id)
{
    struct spool_key key = spool_make_key(owner, id);
    return table_delete(transaction, TABLE_SPOOL, SPAN_OF(key));
}

/* After a repair this process's entries are under owner 0, so both keys are removed. */
static int spool_table_set_owner(struct transaction *transaction, struct payload_id id,
                                 const uint64_t *owner)
{
    int error = spool_table_remove(transaction, transaction->owner, id);
    if (!error)
        error = spool_table_remove(transaction, 0, id);
    return error || !owner ? error : spool_table_add(transaction, *owner, id);
}

int spool_table_apply(struct transaction *transaction, struct span list, int64_t ttl,
                      struct buffer *results)
{
    struct spool_record record;
    struct span copy;
    int error = 0;
    while (!error && spool_record_parse_next(&list, &record, &copy)) {
        if (record.operation == SPOOL_RELEASE) {
            error = spool_table_set_owner(transaction, record.id, &(uint64_t){0});
        } else if (record.operation == SPOOL_DELETE) {
            if (!(error = payload_delete(transaction, PAYLOAD_SPOOL, record.id)))
                error = spool_table_set_owner(transaction, record.id, nullptr);
        } else {
            error = payload_put(transaction, &(struct payload){PAYLOAD_SPOOL, record.id,
                                                               transaction->now + ttl, copy});
            buffer_append(results, &(bool){!error}, 1);
            if (error == ENOSPC)
                error = 0;
            else if (!error)
                error = spool_table_set_owner(transaction, record.id, &transaction->owner);
        }
    }
    return results->failed ? ENOMEM : error;
}

static bool spool_table_was_just_repaired(struct transaction *transaction)
{
    struct span time;
    return table_get(transaction, TABLE_META, SPAN("repaired_at"), &time) == 0 &&
           time.length == 8 &&
           (uint64_t)transaction->now - key_decode_number(time.data) < (uint64_t)REPAIR_GRACE;
}

static int spool_table_claim_entry(struct transaction *transaction, uint64_t owner,
                                   struct payload_id id, struct buffer *list)
{
    struct payload payload = {.kind = PAYLOAD_SPOOL, .id = id};
    int error = payload_get(transaction, &payload);
    if (error && error != MDB_NOTFOUND)
        return error;
    spool_record_append(
        list, (struct spool_record){.id = id, .is_expired = payload.expiry <= transaction->now},
        payload.data);
    if (list->failed)
        return ENOMEM;
    error = spool_table_remove(transaction, owner, id);
    return error ? error : spool_table_add(transaction, transaction->owner, id);
}

int spool_table_claim(struct transaction *transaction, size_t capacity, struct buffer *list)
{
    struct spool_key next =
        spool_make_key(spool_table_was_just_repaired(transaction), (struct payload_id){});
    uint64_t dead_owner = 0;
    int error = 0;
    while (!error && list->length < capacity) {
        struct span key = SPAN_OF(next), value;
        if ((error = table_seek(transaction, TABLE_SPOOL, &key, &value)))
            break;
        if (key.length != sizeof next)
            return MDB_CORRUPTED;
        memcpy(&next, key.data, sizeof next);
        uint64_t owner = key_decode_number(next.owner);
        if (owner != dead_owner && transaction_is_owner_alive(transaction, owner)) {
            next = spool_make_key(owner + 1, (struct payload_id){});
        } else {
            dead_owner = owner;
            error = spool_table_claim_entry(transaction, owner, next.id, list);
        }
    }
    return error == MDB_NOTFOUND ? 0 : error;
}

bool spool_table_has_released(struct transaction *transaction)
{
    struct span key = {}, value;
    return table_seek(transaction, TABLE_SPOOL, &key, &value) == 0 &&
           key.length == sizeof(struct spool_key) && key_decode_number(key.data) == 0;
}

int spool_table_restore(struct transaction *transaction, const struct payload *payload)
{
    uint8_t time[8];
    key_encode_number(time, (uint64_t)transaction->now);
    int error = table_put(transaction, TABLE_META, SPAN("repaired_at"), SPAN_OF(time));
    return error ? error : spool_table_add(transaction, 0, payload->id);
}
