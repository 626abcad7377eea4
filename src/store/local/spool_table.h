/*
 * The spool in the local store. TABLE_SPOOL lists each entry under the process that owns it; the
 * entries of owner 0, or of a process that has died, may be claimed by any other.
 */
#pragma once

#include "base/buffer.h"
#include "store/local/transaction.h"

enum spool_operation : uint8_t {
    SPOOL_WRITE,
    SPOOL_DELETE,
    SPOOL_RELEASE, /* to owner 0 */
};

/* Followed, in a list, by `length` bytes: the copy, for SPOOL_WRITE or a claimed entry. */
struct spool_record {
    enum spool_operation operation;
    bool is_expired; /* of a claimed entry */
    struct payload_id id;
    size_t length;
};

/* Appends `record` and its `copy` to `list`. */
void spool_record_append(struct buffer *list, struct spool_record record, struct span copy);

/* Removes the first record of `list` into `record` and *copy. Returns false at the end. */
bool spool_record_parse_next(struct span *list, struct spool_record *record, struct span *copy);

/*
 * Applies the records of `list`. An entry that is written expires after `ttl` microseconds. Appends
 * a byte to `results` for each write: 1 if it fitted into the file system, and otherwise 0.
 */
[[nodiscard]] int spool_table_apply(struct transaction *transaction, struct span list, int64_t ttl,
                                    struct buffer *results);

/*
 * Claims entries that have no live owner, oldest first for each owner, and appends them to `list`
 * until it has `capacity` bytes. An entry whose payload is unreadable has an empty copy.
 */
[[nodiscard]] int spool_table_claim(struct transaction *transaction, size_t capacity,
                                    struct buffer *list);

/* Returns whether any entry has been released and not yet claimed. */
bool spool_table_has_released(struct transaction *transaction);

/* The payload_restore_fn for PAYLOAD_SPOOL. */
[[nodiscard]] int spool_table_restore(struct transaction *transaction,
                                      const struct payload *payload);
