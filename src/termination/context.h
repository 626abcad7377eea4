/*
 * What this directory needs from the worker that runs it. Termination is what a PSP does in place
 * of a PSAP: it stores calls, serves pulls, posts to APs and fetches from them.
 */
#pragma once

#include "config/generation.h"
#include "delivery/step.h"
#include "message/scan.h"
#include "node/decide.h"
#include "peer/overrides.h"
#include "peer/table.h"
#include "store/store.h"
#include "telemetry/recorder.h"

#define XML_CONTENT_TYPE "application/xml; charset=utf-8"
#define JSON_CONTENT_TYPE "application/json"

constexpr size_t QUEUE_VERSION_COUNT = 1024;

/* Shared by all workers. Arrays of REQUEST_FLOWS are indexed by a hash of the AP's host. */
struct termination_shared {
    budget_usage *memory; /* the node's use of [limits] memory, which includes callback_memory */
    budget_usage callback_memory, callback_memory_by_ap[REQUEST_FLOWS];
    atomic_uint capability_posts[REQUEST_FLOWS]; /* in progress */
    /* By a hash of a queue's name: how often this process has added events to it. */
    atomic_uint queue_versions[QUEUE_VERSION_COUNT];
    pthread_mutex_t wake_lock;
    struct list wake_tasks; /* under wake_lock: those to post when a version changes */
    atomic_uint unfinished_migration_count; /* see migration.h */
};

struct pass;

/* One for each worker, which owns everything that this points to. */
struct termination {
    struct termination_shared *shared;
    struct loop *loop;
    struct client *client;
    struct scanner *scanner;
    struct store_link *store;
    struct spool *spool;
    struct recorder *recorder;
    const struct generation *generation; /* replaced by a reload */
    const struct peer_table *peers;      /* likewise */
    const struct overrides *overrides;   /* likewise; may be nullptr */
    unsigned change_count;               /* grows when those or `is_draining` change; never 0 */
    bool is_draining;
    /* Takes over `pass` and `body`, whose scan is `eds`, and delivers it along `decision`. */
    void (*start_pass)(struct pass *pass, struct buffer *body, const struct eds *eds,
                       const struct decision *decision);
    /* Called with a terminating_call's `owner` when the call is in the store for `peer`. */
    void (*on_stored)(void *owner, const struct peer_state *peer);

    struct list callbacks;                       /* the posts in progress */
    enum handover_mode handover;                 /* see callbacks_hand_over */
    uint64_t random;                             /* the state of the backoff jitter */
    size_t job_count;                            /* posts and pulls that a drain waits for */
    size_t pulls_fetching;                       /* pulls that wait for an AP */
    struct list passes;                          /* see pass.h */
    struct list listings;                        /* see waiting.c */
    struct list waiting_readers, polled_readers; /* see events.c */
    struct timer reader_timer;
    struct task wake_task;
    bool is_wake_pending;    /* wake_task is in shared->wake_tasks, or has been posted */
    struct sweeper *sweeper; /* only the first worker has one */
};

/* A loop that declares `record`, and sets it to each call_record in the buffer at `list`. */
#define CALL_RECORD_EACH(record, list)                                                             \
    for (struct span rest_ = buffer_get_span(list); rest_.length; rest_.length = 0)                \
        for (struct call_record(record); call_record_parse_next(&rest_, &(record));)

/* As store_submit on the link of `termination`, with the configured capacity. */
static inline void termination_submit(struct termination *termination, enum store_target target,
                                      struct call_request request, store_done_fn *done,
                                      void *context)
{
    request.capacity = termination->generation->config.records.memory;
    store_submit(termination->store, target, &request, done, context);
}

/* Returns whether `host` is an AP in the current entity list. */
static inline bool termination_is_listed_ap(const struct termination *termination, struct span host)
{
    return entities_get_types(termination->generation->node.entities, host) & ENTITY_BIT(ENTITY_AP);
}

/* As overrides_get_routing_policy for the present time, which is read only if `node` has hours. */
static inline struct routing_policy
overrides_get_current_routing_policy(const struct overrides *overrides, const struct node *node)
{
    return overrides_get_routing_policy(overrides, node->zone ? clock_get_utc_ms() : 0);
}
