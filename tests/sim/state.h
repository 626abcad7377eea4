/*
 * A running scenario: its hosts, the relays' nodes and workers, and their messages.
 *
 * simulation.c starts calls and incidents. instance.c starts, configures and stops nodes. driver.c
 * runs each worker's real dispatcher. client.c runs its real pools. network.c models their
 * remote ends, spool.c a process's spool, and store.c the local stores and Redis.
 */
#pragma once

#include "delivery/dispatcher.h"
#include "history.h"
#include "peer/overrides.h"

/* A relay's configuration. Peers are indexed by host number, as in the scenario. */
struct config {
    const struct node *node;
    struct peer_table *table;
    struct peer_config peer_config;
    uint32_t numbers[MAX_HOSTS];    /* each peer's number in `node`, if it has a link */
    unsigned peer_hosts[MAX_HOSTS]; /* host number, by peer number in `node` */
    uint32_t *override_targets;     /* a copy of the overrides' targets, or nullptr */
};

struct exchange;
struct spool_entry;
struct stored_copy;

struct worker {
    struct instance *instance;
    unsigned number;
    struct dispatcher dispatcher;
    const struct config *config;
    struct timer wake, notify_timer, configure;
    struct pool *pools;
    struct list probes;
    /* Starts the delivery of the call received in `exchange`. Set by driver_init. */
    void (*on_call)(struct worker *worker, struct exchange *exchange);
};

/* One run of one node's process. */
struct instance {
    struct instance *next;
    struct host *host;
    unsigned number;
    unsigned node_index; /* in host->nodes; the processes of one index share a local store */
    struct process process;
    struct config *config; /* the newest; workers apply it one by one */
    struct overrides *overrides;
    struct worker workers[MAX_WORKERS];
    struct list posts; /* error posts in flight */
    struct list spool_entries;
    bool draining;
    int64_t claims_until; /* the end of the time in which it claims copies while draining */
    enum handover_mode handover;
    struct timer reload, exit, redis_failure_timer, local_stall_timer;
};

/* A host, with the configuration file that a cluster's nodes share. */
struct host {
    struct simulation *simulation;
    unsigned number;
    const struct host_plan *plan;
    struct host_history *history;
    struct instance *nodes[MAX_CLUSTER]; /* the nodes that accept requests, or nullptr */
    unsigned started;
    bool removed[MAX_HOSTS];
    unsigned address[MAX_HOSTS]; /* the host that each peer's URI names */

    struct list copies; /* in Redis, and in every node's local store */
    struct timer claim_timer;
    void (*adopt)(struct instance *instance, struct stored_copy *copy);
};

struct simulation {
    const struct scenario *scenario;
    struct history history;
    enum injected_fault injected_fault;
    uint64_t random;
    struct host hosts[MAX_HOSTS];
    struct instance *instances;
    unsigned pending_count; /* planned events, requests in transit, messages, posts, copies */
};

/* The content of a message. */
struct body {
    struct call *call;
    unsigned route; /* bitmask of the hosts that it has passed */
};

/* What a spool entry says of a call, or of the error post that is owed for it. */
struct spool_content {
    struct body body;
    struct delivery_record record;
    struct leg *first_leg,
        *saved_by; /* the leg that received the call; the last to save `record` */
    int64_t saved_at;
    struct leg *failed_leg; /* set if only the error post remains */
};

struct stored_copy {
    struct list link; /* in host->copies, while it is stored */
    enum backend backend;
    unsigned node_index;    /* of the local store */
    struct instance *owner; /* nullptr once it is released */
    struct spool_content content;
};

struct message {
    struct delivery delivery;
    struct worker *worker;
    struct body body;
    struct leg *leg;
    struct exchange *exchange;       /* until the response is sent */
    struct exchange *copies;         /* that have joined it, and wait likewise */
    struct spool_entry *spool_entry; /* until the delivery ends */
    int64_t joined_at;               /* when the last copy joined, in the process's time; or 0 */
    bool refuses_joins;
    struct timer timer;
};

/* Returns the link for the peer with index `number` in `config->node`. */
static inline struct link *config_get_link(const struct config *config, size_t number)
{
    return config->peer_config.links[config->peer_hosts[number]];
}

static inline struct link *worker_get_link(const struct worker *worker,
                                           const struct worker_peer *worker_peer)
{
    const struct config *config = worker->config;
    return config_get_link(config, (size_t)(worker_peer->peer - config->node->peers));
}

static inline int64_t worker_get_now(const struct worker *worker)
{
    return process_get_now(&worker->instance->process);
}

static inline struct simulation *worker_get_simulation(const struct worker *worker)
{
    return worker->instance->host->simulation;
}
