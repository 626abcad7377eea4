/*
 * Operations inside one write transaction of the local store. Each returns 0, an errno value or an
 * LMDB error. A span that one yields is valid until the next write in the transaction.
 *
 * Caller data may be written only as a payload. A payload has whole pages of the file to itself,
 * which are released when it is deleted, and a checksum, by which it is found in a damaged file.
 * Every table but TABLE_PAYLOADS can be rebuilt from the payloads, or may be lost.
 */
#pragma once

#include <lmdb.h>

#include "base/span.h"

/* Stored, by position. Append only. */
enum table {
    TABLE_META,        /* name -> value */
    TABLE_PAYLOADS,    /* kind, id -> payload */
    TABLE_SPOOL,       /* owner, id -> nothing; see spool_table.h */
    TABLE_DEDUPE,      /* hash -> state; see dedupe_table.c */
    TABLE_DEDUPE_AGES, /* time, hash -> nothing */
    TABLE_CALLS,       /* id -> state and summary; see call_table.c */
    TABLE_CALL_INDEX,
    TABLE_COUNT
};

/* Stored. */
enum payload_kind : uint8_t {
    PAYLOAD_SPOOL = 1,
    PAYLOAD_CALL = 2,
};

struct payload_id {
    uint8_t bytes[16];
};

struct payload {
    enum payload_kind kind;
    struct payload_id id;
    int64_t expiry; /* on transaction.now's scale */
    struct span data;
};

struct transaction {
    MDB_txn *txn;
    const MDB_dbi *tables; /* by enum table */
    int64_t now;           /* CLOCK_MONOTONIC in microseconds, which all processes share */
    uint64_t owner;        /* identifies this process */
    int owners_fd;
    size_t page_size;
    int64_t free_bytes; /* what payloads may still use of the file system; may be negative */
    bool has_erased;    /* a payload was deleted or replaced */
};

/* Writes `number` to `bytes` in big-endian order, so that keys sort by it; and reads it back. */
void key_encode_number(uint8_t bytes[static 8], uint64_t number);
uint64_t key_decode_number(const void *bytes);

[[nodiscard]] int table_put(struct transaction *transaction, enum table table, struct span key,
                            struct span value);
/* Returns MDB_NOTFOUND if `key` is absent. */
[[nodiscard]] int table_get(struct transaction *transaction, enum table table, struct span key,
                            struct span *value);
/* An absent `key` is no error. */
[[nodiscard]] int table_delete(struct transaction *transaction, enum table table, struct span key);

/* Sets *key and *value to the first entry at or after *key. Returns MDB_NOTFOUND at the end. */
[[nodiscard]] int table_seek(struct transaction *transaction, enum table table, struct span *key,
                             struct span *value);

/*
 * Writes or replaces `payload`. Returns ENOSPC, with the transaction unchanged and still usable, if
 * it exceeds transaction->free_bytes.
 */
[[nodiscard]] int payload_put(struct transaction *transaction, const struct payload *payload);

/*
 * Fills the other fields of `payload` from its `kind` and `id`. Returns MDB_NOTFOUND if it is
 * absent or fails its checksum.
 */
[[nodiscard]] int payload_get(struct transaction *transaction, struct payload *payload);

/* As payload_get, but does not verify the checksum, and so does not read the data. */
[[nodiscard]] int payload_get_unverified(struct transaction *transaction, struct payload *payload);

[[nodiscard]] int payload_delete(struct transaction *transaction, enum payload_kind kind,
                                 struct payload_id id);

/* Fills `payload` from the start of `bytes`. Returns false unless a valid one is there. */
[[nodiscard]] bool payload_parse(struct payload *payload, struct span bytes);

/* Returns whether a process other than the one that opened `owners_fd` has the store open. */
bool owners_include_other(int owners_fd);

/* Returns whether the process `owner` has the store open. No process is owner 0. */
bool transaction_is_owner_alive(const struct transaction *transaction, uint64_t owner);
