/*
 * A call's payload is its whole record, and is written once. TABLE_CALLS has its mutable state and
 * its summary, whose `keys` are the hashes of the record's. TABLE_CALL_INDEX has all the rest.
 */
#pragma once

#include "store/local/call_table.h"

/* Stored. Each comment gives the scope, the number, and the value if there is one. */
enum index_kind : uint8_t {
    INDEX_KEY,      /* a record's key, ~rank */
    INDEX_QUEUE,    /* the queue, ~sequence */
    INDEX_UNPULLED, /* the queue, sequence */
    INDEX_EVENT,    /* the queue, sequence: a summary */
    INDEX_EXPIRY,   /* none, expiry */
    INDEX_STATE,    /* the queue, 0: struct queue */
    INDEX_USAGE,    /* a sender, or none for the total, 0: int64_t bytes */
};

/* The keyed hash of a name. */
struct scope {
    uint8_t bytes[16];
};

struct index_key {
    enum index_kind kind;
    struct scope scope;
    uint8_t number[8];
    struct call_id id;
};

/* Times are on transaction.now's scale. */
struct queue {
    struct call_queue_state state;
    int64_t touched_at, event_count;
};

/* In TABLE_CALLS this precedes the summary. */
struct call_state {
    int64_t expiry, leased_until, size;
    struct scope queue, sender;
};

/* One request's access to the tables. The first error is kept, and prevents further writes. */
struct call_table {
    struct transaction *transaction;
    int error;
    uint8_t secret[32];

    /* The current call, from call_table_load. */
    struct call_state state;
    struct call_record summary; /* points into `loaded` */
    struct buffer loaded, scratch;
};

/* call_index.c */
/* Returns whether `error` is 0, and keeps it unless it is MDB_NOTFOUND. */
bool call_table_check(struct call_table *table, int error);
void call_table_open(struct call_table *table, struct transaction *transaction);
int call_table_close(struct call_table *table);
struct scope call_table_hash(struct call_table *table, struct span name);
struct index_key index_make_key(enum index_kind kind, struct scope scope, int64_t number);
/* Writes `value` under `key`, or deletes the entry if `value` is nullptr. */
void index_write(struct call_table *table, struct index_key key, const struct span *value);
/* Advances *key to the next entry of its kind and scope. Returns false at the end. */
bool index_advance(struct call_table *table, struct index_key *key, struct span *value);
/* Adds `change` bytes to the usage of `scope`, and returns the new usage. */
int64_t usage_add(struct call_table *table, struct scope scope, int64_t change);
/* A missing queue is all zeroes, unless `creates` is true. */
struct queue queue_read(struct call_table *table, struct scope scope, bool creates);
/* Logs `event` for the current call, and returns its sequence. */
int64_t call_table_log_event(struct call_table *table, enum call_event event);
void call_table_set_unpulled(struct call_table *table, bool is_unpulled);
/* Adds the current call to every index and count, or removes it. */
void call_table_set_indexed(struct call_table *table, bool is_present);

/* call_rows.c */
/* Makes the call with `id` the current one, even if it has expired. False if there is none. */
bool call_table_load(struct call_table *table, struct call_id id);
bool call_table_load_unexpired(struct call_table *table, struct call_id id);
void call_table_save(struct call_table *table);
struct payload payload_make_for_call(struct call_id id);
void call_table_erase(struct call_table *table);
/* Adds the flags of `change` to the current call. Returns whether any was new. */
bool call_table_update(struct call_table *table, const struct call_record *change);
void call_table_put(struct call_table *table, struct call_request *request);
