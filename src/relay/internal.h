/*
 * The relay's private state: what the workers share, and what each has to itself.
 *
 *   inbound.c ─► message.c ─► driver.c ─► outbox.c ─► attempt.c ─► next hop
 *                                ▲▼                        │
 *                     src/delivery, src/peer ◄─────────────┘
 *
 * Locking invariants:
 * - relay.change_lock serializes reloads and overrides. It is taken before relay.lock.
 * - relay.lock protects the fields that follow it. Writers also hold change_lock, so either lock is
 *   enough to read them.
 * - relay.call_lists_lock protects `call_lists` and its members.
 * - A worker's fields belong to its thread, except the atomic ones, the counters in `recorder`, and
 *   `loop`, `server` and the two tasks, which other threads use through thread-safe functions.
 */
#pragma once

#include "delivery/dispatcher.h"
#include "http/server/server.h"
#include "relay/copies.h"
#include "relay/sender.h"
#include "store/dedupe.h"
#include "termination/context.h"

/* How long a drain waits for requests that are in progress. */
constexpr int64_t DRAIN_BUSY_GRACE = SECONDS(3);

struct worker {
    struct relay *relay;
    unsigned index;
    struct loop *loop;
    struct server *server;
    struct client *client;
    struct scanner *scanner;
    struct generation *generation;
    struct peer_table *peers;    /* of that generation */
    struct overrides *overrides; /* likewise */
    struct recorder recorder;
    struct termination termination;
    struct spool *spool;
    struct former_spool *former_spools; /* spooling.c: one for each former store; or nullptr */
    size_t former_spool_count;
    const struct spool_entry_functions *message_spool_functions; /* set by spooling.c */
    bool is_after_forward; /* likewise: its messages are not scheduled for the spool */
    bool owns_store;       /* likewise: it may claim and pass on the calls in the store */
    struct dedupe *dedupe;
    size_t message_count;
    struct list joined_copies; /* see copies.h; linked by their unused delivery.link */

    /* driver.c and prober.c */
    struct dispatcher dispatcher;
    struct timer wake;
    struct task notify;
    atomic_bool notify_posted;
    struct list probes;
    struct message *starting; /* the message in driver_start, until it is released */

    /* outbox.c */
    struct list outbox;   /* attempts that have not started */
    struct list receipts; /* messages whose EDRs are sent once the outbox is empty */
    bool flushing;

    /* worker.c */
    struct timer tick;
    struct task apply_config;
    atomic_bool apply_config_posted, drained;
    atomic_uint applied_change_count; /* relay->change_count when apply_config last ran */
    int64_t drain_began;              /* or 0 */
    _Atomic int64_t heartbeat;
};

struct relay {
    struct store *store;
    struct telemetry telemetry;
    struct termination_shared termination;
    struct senders senders;
    struct copy_table copies;
    struct share_registry shares; /* of the workers' connection pools */
    size_t descriptors;           /* the connections, in and out, that RLIMIT_NOFILE allows */
    unsigned next_worker;         /* used by the accepting thread */
    budget_usage memory;          /* bytes of messages and callbacks */
    atomic_bool recovering;       /* the spools may claim entries */
    atomic_bool is_stopping, draining, has_successor;
    atomic_bool leaves_calls; /* the drain leaves waiting calls in the store for the next process */
    atomic_uint failing_spools[SPOOL_BACKEND_COUNT]; /* the workers that cannot write to each */
    atomic_bool override_failures[OVERRIDE_STORAGE_COUNT];
    atomic_uint change_count; /* how often the workers have been notified */

    pthread_mutex_t call_lists_lock;
    struct list call_lists; /* see call_list.c */

    pthread_mutex_t change_lock, lock;
    struct generation *generation;
    struct peer_table *peers;
    struct overrides *overrides;
    uint64_t generation_number;
    int64_t started_ms, reloaded_ms;
    bool reload_failed, refresh_failed, renewal_failed;

    /* Constant once the workers have started. */
    unsigned worker_count;
    struct worker *workers[];
};

static inline const struct config *worker_get_config(const struct worker *worker)
{
    return &worker->generation->config;
}

static inline const struct node *worker_get_node(const struct worker *worker)
{
    return &worker->generation->node;
}
