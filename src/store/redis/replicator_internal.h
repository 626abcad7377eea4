/* The state and functions that replicator.c, replicas.c and lease.c share. */
#pragma once

#include "base/uri.h"
#include "store/redis/replicator.h"
#include "store/redis/script.h"

/* spool/library.lua describes their keys and common arguments. */
enum spool_script {
    SPOOL_SCRIPT_PUT,
    SPOOL_SCRIPT_RELEASE,
    SPOOL_SCRIPT_DROP,
    SPOOL_SCRIPT_RENEW,
    SPOOL_SCRIPT_PROBE,
    SPOOL_SCRIPT_COUNT
};

constexpr size_t REPLICA_ID_SIZE = 48;
constexpr size_t REPLICATOR_PREFIX_SIZE = URI_HOST_SIZE + 32;

struct replica_entry {
    struct replicator *replicator;
    struct replica *replica; /* nullptr once it is detached or released */
    struct list link, queue_link;
    struct buffer released; /* the serialized copy, from replica_release until that is confirmed */
    bool is_writing;        /* a command refers to the entry, so its callback frees it */
    bool is_owned;          /* Redis is expected to list it for this owner */
    bool was_sent;
    char id[REPLICA_ID_SIZE];
};

struct replicator {
    struct redis *redis;
    const struct replicator_handlers *handlers;
    void *context;
    struct replicator_counts *counts;
    struct replicator_settings settings;
    char prefix[REPLICATOR_PREFIX_SIZE], next_prefix[REPLICATOR_PREFIX_SIZE], owner[17];
    bool is_closing;

    /* replicas.c */
    uint32_t next_serial;
    struct list entries, queue; /* all, and those to be written; both oldest first */
    size_t owned_count, write_count, release_count;
    struct buffer ended, dropping;  /* ids to be deleted, and those whose deletion is in progress */
    bool has_drop_failed;           /* the retry waits for the next tick */
    struct replica_entry *adopting; /* during handlers->adopt */
    struct span adopting_copy;
    struct timer flush_timer;

    /* lease.c */
    struct timer tick_timer;
    bool is_ticking, is_renewing, is_probing, needs_reconciliation, has_released;
    size_t expected_count; /* `owned_count` when the renewal in progress was sent */
    unsigned connect_count;
    int64_t steady_since; /* the first of the uninterrupted successful renewals; or NEVER */
    int64_t renewed_ms;   /* by Redis's clock */
    int64_t probed_at;
};

/* replicator.c */
/* Returns a call of `script` with the prefix, the owner and the layout as its first arguments. */
[[nodiscard]] struct script_call replicator_begin_script(const struct replicator *replicator,
                                                         enum spool_script script);
/* Sends `call`. If `is_write`, it needs a replica's confirmation and a server fit for calls. */
void replicator_send(struct replicator *replicator, struct script_call *call, bool is_write,
                     redis_done_fn *done, void *context);
/* Records that writes fail with `failure`, or succeed if that is nullptr, and reports a change. */
void replicator_set_failure(struct replicator *replicator, const char *failure);

/* replicas.c */
void replicas_on_flush(struct timer *timer);
/* Queues the deletion of `ids`, which are separated by spaces. */
void replicas_queue_drop(struct replicator *replicator, struct span ids);
/* Sends the queued deletions, unless others are in progress. */
void replicas_send_drops(struct replicator *replicator);
/* Queues a write of each entry whose id is in the array `missing`, which is in their order. */
void replicas_rewrite_missing(struct replicator *replicator, const struct redis_reply *missing);
/* Passes the `serialized` copy with `id` to handlers->adopt. */
void replicas_adopt(struct replicator *replicator, struct span id, struct span serialized);
/* Passes the copies whose release is still queued back to handlers->adopt. */
void replicas_cancel_releases(struct replicator *replicator);
/* Removes `entry` from its replicator and its replica. It is freed once no command refers to it. */
void replica_entry_remove(struct replica_entry *entry);

/* lease.c */
void lease_on_tick(struct timer *timer);
/* Starts the periodic renewals, unless they are running. */
void lease_start(struct replicator *replicator);
