/* The working state of one transition, which turns an event into actions. */
#pragma once

#include "delivery/types.h"

/* Which acknowledged and spooled calls a stopping process leaves to the next one. */
enum handover_mode {
    HANDOVER_NONE,
    HANDOVER_UNSENT, /* those for which no attempt waits for a response */
    HANDOVER_ALL,
};

/* What the state machine asks its driver. No function may call the dispatcher. */
struct delivery_queries {
    /* Returns whether the message is a Discovery. Asked only when a proxied peer is selected. */
    bool (*is_discovery)(void *driver, struct delivery *delivery);
    /* Returns whether the spool has the call, so that it would outlive this process. */
    bool (*is_spooled)(void *driver, struct delivery *delivery);
    /* Returns after how many microseconds the driver spools a call without ACTION_SPOOL. */
    int64_t (*get_spool_delay)(void *driver);
    /* Lets no further copy join the delivery. Returns when the last one did, or 0. */
    int64_t (*stop_joins)(void *driver, struct delivery *delivery);
};

/* What one worker's deliveries share. */
struct delivery_context {
    struct delivery_policy policy;
    const struct peer_table *table;
    unsigned worker;
    uint64_t random;
    enum handover_mode handover;

    struct list pending_peers; /* whose queues or probes are due; each `state` is referenced */
    bool pending_changed;

    struct delivery_queries queries;
    void *driver;
};

struct step {
    struct delivery_context *context;
    struct delivery *delivery;
    int64_t now;
    size_t action_count;
    struct action actions[DELIVERY_MAX_BRANCHES + 12];
};

/* Appends an action of `kind` for `branch`, and returns it for its parameters to be set. */
static inline struct action *step_add(struct step *step, enum action_kind kind,
                                      struct branch *branch)
{
    struct action *action = &step->actions[step->action_count++];
    action->kind = kind;
    action->branch = branch;
    return action;
}

/* Returns this worker's state for the peer at index `peer` of the peer table. */
static inline struct worker_peer *context_get_worker_peer(const struct delivery_context *context,
                                                          size_t peer)
{
    return &context->table->peers[peer].state->worker_peers[context->worker];
}

/* Returns this worker's state for the candidate at `index` of the delivery's route. */
static inline struct worker_peer *step_get_worker_peer(const struct step *step, size_t index)
{
    return context_get_worker_peer(step->context, step->delivery->route.candidates[index].peer);
}

/* Returns whether the message is a Discovery to which this node replies on behalf of `peer`. */
static inline bool step_is_discovery(const struct step *step, const struct peer *peer)
{
    return peer_is_proxied(peer) &&
           step->context->queries.is_discovery(step->context->driver, step->delivery);
}

static inline bool step_is_spooled(const struct step *step)
{
    return step->context->queries.is_spooled(step->context->driver, step->delivery);
}

/* Makes the dispatcher serve the queue and probes of `worker_peer` after the current step. */
static inline void context_schedule_peer(struct delivery_context *context,
                                         struct worker_peer *worker_peer)
{
    if (list_is_empty(&worker_peer->pending_link)) {
        peer_state_ref(worker_peer->state);
        list_append(&context->pending_peers, &worker_peer->pending_link);
    }
    worker_peer->changed = context->pending_changed = true;
}
