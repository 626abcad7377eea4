/*
 * One worker's spool: copies of its undelivered calls and owed posts, kept where they outlive the
 * process. They go to Redis while one is configured and working, and otherwise to the local store.
 * The spool also claims the entries of dead processes from both. Times are in microseconds.
 */
#pragma once

#include "store/local/database.h"
#include "store/redis/replicator.h"

struct spool;
struct spool_entry;

struct spool_entry_functions {
    /* Fills `copy` with what to write. Its spans must stay valid until the function's caller
     * returns. */
    void (*describe)(struct spool_entry *entry, struct copy *copy);
    /* Reports that the entry is stored, or that it is not. It may end the entry. */
    void (*on_result)(struct spool_entry *entry, bool is_stored);
};

/* Embedded in the call or post that it describes. The fields are the spool's. */
struct spool_entry {
    struct spool *spool;
    const struct spool_entry_functions *functions;
    struct list link; /* in the spool's list for its state */
    int64_t due;
    struct replica replica;
    struct payload_id id; /* in the local store, if `is_local` */
    bool is_started, is_local, is_stored;
};

enum spool_backend {
    SPOOL_LOCAL,
    SPOOL_REDIS,
    SPOOL_BACKEND_COUNT
};

struct spool_handlers {
    /* Returns how many bytes of other processes' entries may be claimed now. */
    size_t (*get_capacity)(void *context);
    /*
     * Takes over `copy`, which is valid during the call. The entry is deleted unless it is moved
     * from `from`. If `failure` is not nullptr it must not be used, and `copy` may be nullptr.
     */
    void (*adopt)(void *context, const struct copy *copy, const char *failure,
                  struct spool_entry *from);
    /* Reports that `backend` cannot be written for `reason`, or can again if that is nullptr. */
    void (*report)(void *context, enum spool_backend backend, const char *reason);
};

/* Counters that any thread may read. */
struct spool_counts {
    struct replicator_counts redis;
    uint64_t local_entries;               /* now */
    uint64_t local_written, local_failed; /* writes so far */
    uint64_t local_unavailable;           /* 1 while it cannot be written */
    uint64_t local_claimed[COPY_KIND_COUNT];
};

struct spool_params {
    struct loop *loop;
    struct database *database;
    struct redis_service *redis; /* or nullptr */
    const struct spool_handlers *handlers;
    void *context;
    struct spool_counts *counts;
    bool claims_only_from_redis;
};

/* Returns nullptr when out of memory. Call spool_configure next. */
[[nodiscard]] struct spool *spool_new(const struct spool_params *params);
/* Leaves the remaining entries to another process. They must be detached. `spool` may be null. */
void spool_free(struct spool *spool);

/*
 * Applies `settings`; see there for what is claimed from Redis. `is_eager` selects
 * the short write delay for the local store too.
 */
void spool_configure(struct spool *spool, const struct replicator_settings *settings,
                     bool is_eager);

/* Returns how long a next hop may take before a call is written: 50 ms to Redis, 250 ms locally. */
int64_t spool_get_write_delay(const struct spool *spool);

/* Returns whether another process has the local store open, and so would claim released entries. */
bool spool_has_other_process(const struct spool *spool);

/* Returns whether released entries were waiting to be claimed at the last check. */
bool spool_has_released(const struct spool *spool);

/* Returns whether a stopping worker has deletions, releases or claims to wait for. */
bool spool_is_busy(const struct spool *spool);

/* Initializes `entry`, of which nothing is written yet. */
void spool_entry_init(struct spool_entry *entry, struct spool *spool,
                      const struct spool_entry_functions *functions);

/* Writes `entry` after the write delay, unless it has ended by then, or is in use already. */
void spool_entry_schedule(struct spool_entry *entry);

/* Writes `entry` now, unless that has been started. Failed writes are repeated until it ends. */
void spool_entry_write(struct spool_entry *entry);

/* Writes `entry` again if it has been started, because its description has changed. */
void spool_entry_rewrite(struct spool_entry *entry);

/* Makes `to`, which is initialized and unused, take the place of `from` in the spool of `from`. */
void spool_entry_move(struct spool_entry *from, struct spool_entry *to);

/* Each of these leaves `entry` unused, and may be repeated. */
/* Deletes the stored copy. */
void spool_entry_end(struct spool_entry *entry);
/* Lets any process, this one too, claim the stored copy at once. */
void spool_entry_release(struct spool_entry *entry);
/* Leaves the stored copy as it is, to be claimed when this process has exited. */
void spool_entry_detach(struct spool_entry *entry);
