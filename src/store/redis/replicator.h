/*
 * One worker's spool entries in Redis. The replicator writes their copies, renews its lease on
 * them, rewrites those that a failover loses, and acquires the copies of owners whose leases have
 * expired. Ownership is recorded only in Redis (spool/library.lua). Times are in microseconds.
 */
#pragma once

#include "redis/redis.h"
#include "store/copy.h"

struct replicator;
/* The state of one copy that is in Redis, or is queued for it. */
struct replica_entry;

/* Embedded in the object that the copy describes. */
struct replica {
    const struct replica_functions *functions;
    struct replica_entry *entry; /* or nullptr */
};

struct replica_functions {
    /* Fills `copy` with what to write. Its spans must stay valid until the next loop iteration. */
    void (*describe)(struct replica *replica, struct copy *copy);
    /* Called after each write that Redis has confirmed. */
    void (*on_replicated)(struct replica *replica);
};

struct replicator_handlers {
    /* Returns how many bytes of other owners' copies may be acquired now. */
    size_t (*get_capacity)(void *context);
    /*
     * Takes over `copy`, which is valid during the call, or nullptr if it cannot be parsed. It is
     * deleted from Redis unless `from` is passed to replica_move or replica_release.
     */
    void (*adopt)(void *context, const struct copy *copy, struct replica *from);
    /* Reports that copies cannot be written for `reason`, or can again if that is nullptr. */
    void (*report)(void *context, const char *reason);
};

struct replicator_settings {
    bool active; /* if false, it acquires only released copies, and stops once it has none */
    int64_t active_until; /* when `active` becomes false; or 0 */
    struct span scope;    /* the node's host, copied; nodes with the same one acquire first */
    uint32_t layout;      /* a hash of role and peers; nodes with the same one acquire too */
    int64_t ttl;          /* of each copy */
    size_t limit;         /* of the Redis command backlog, in bytes */
};

/* Counters that any thread may read. */
struct replicator_counts {
    uint64_t stored;          /* entries now */
    uint64_t written, failed; /* writes so far */
    uint64_t unavailable;     /* 1 while copies cannot be written */
    uint64_t acquired[COPY_KIND_COUNT];
};

/*
 * Returns an inactive replicator for `service` on `loop`, which calls `handlers` with `context` and
 * updates `counts`; nullptr when out of memory.
 */
[[nodiscard]] struct replicator *replicator_new(struct redis_service *service, struct loop *loop,
                                                const struct replicator_handlers *handlers,
                                                void *context, struct replicator_counts *counts);
/* Frees `replicator`, which may be nullptr. Its copies stay in Redis for other nodes. */
void replicator_free(struct replicator *replicator);
/* Applies `settings`. A new scope takes effect once `replicator` has no entry. */
void replicator_configure(struct replicator *replicator,
                          const struct replicator_settings *settings);

/* Returns whether copies that it released had not been acquired at the last renewal. */
bool replicator_has_released(const struct replicator *replicator);

/* Returns whether a stopping worker has deletions, releases or a renewal to wait for. */
bool replicator_is_busy(const struct replicator *replicator);

/* Blocks. Returns false after reporting to `diagnostics` a command that `service` denies. */
[[nodiscard]] bool replicator_check(struct redis_service *service, struct origin origin,
                                    struct diagnostics *diagnostics);

/* Queues the first write of `replica`, which is repeated until it succeeds. No-op without memory.
 */
void replica_begin(struct replicator *replicator, struct replica *replica);

/* The following functions do nothing if `replica` or `from` has no entry. */
/* Queues another write of `replica`, because its description has changed. */
void replica_rewrite(struct replica *replica);
/* Transfers the entry of `from` to `to`. */
void replica_move(struct replica *from, struct replica *to);
/* Deletes the copy of `replica`. */
void replica_end(struct replica *replica);
/* Lets any node acquire the copy at once. If Redis fails first, it goes to handlers->adopt. */
void replica_release(struct replica *replica);
/* Leaves the copy in Redis, to be acquired when the lease has expired. */
void replica_detach(struct replica *replica);
