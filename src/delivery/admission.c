/* The limits on a peer's queue: its length, its memory and its delay. */
#include "delivery/admission.h"

#include "base/counter.h"

/* A peer's concurrency counts as measured once a backlog has not raised it for this long. */
constexpr int64_t CONCURRENCY_SETTLE_TIME = SECONDS(1);

/*
 * Returns how many calls the peer serves at once, given that `sent` of its `active` calls have been
 * written. While connections may still be opening, that is assumed to be `limit`.
 */
static size_t peer_measure_concurrency(struct peer_state *state, size_t sent, size_t active,
                                       size_t limit, int64_t now)
{
    bool is_new_backlog = active <= 2 * sent || now - state->backlog_at > CONCURRENCY_SETTLE_TIME;
    state->backlog_at = now;
    if (is_new_backlog || sent > state->peak_sent) {
        state->peak_sent = sent;
        state->peak_at = now;
    }
    size_t peak = state->peak_sent;
    return peak > limit || (peak && now - state->peak_at >= CONCURRENCY_SETTLE_TIME) ? peak : limit;
}

#ifdef PEMEA_INJECT_FAULTS
static bool peer_has_long_worker_queue(const struct step *step, struct worker_peer *worker_peer)
{
    const struct delivery_policy *policy = &step->context->policy;
    const struct peer_state *state = worker_peer->state;
    size_t rounds = state->queued * state->worker_count / policy->admission.connections;
    LIST_EACH (link, &worker_peer->queue.sending) {
        const struct queue_entry *entry = container_of(link, struct queue_entry, link);
        int64_t delay = step->now - entry->received_at, third = policy->deadline / 3;
        if (!entry->sent_at && rounds)
            return delay >= third ||
                   (delay >= policy->response_timeout / 2 &&
                    (int64_t)rounds * worker_peer->health.times.median >= 2 * third);
    }
    return false;
}
#endif

/*
 * Returns whether the peer is usable, but at its measured rate would not answer the new call in
 * time. By Little's law, that rate is its concurrency divided by its mean response time.
 */
static bool peer_is_overloaded(const struct step *step, struct worker_peer *worker_peer)
{
    const struct delivery_policy *policy = &step->context->policy;
    const struct health *health = worker_peer_get_health(worker_peer);
    struct peer_state *state = worker_peer->state;
#ifdef PEMEA_INJECT_FAULTS
    if (IS_INJECTED(policy, INJECT_WORKER_ADMISSION))
        return health_is_usable(health) && peer_has_long_worker_queue(step, worker_peer);
#endif
    /* A tenth of the deadline is left for error in the estimate, and for other flows' new calls. */
    int64_t mean = health->times.mean, max_wait = policy->deadline - policy->deadline / 10 - mean;
    int64_t active = (int64_t)state->queued - state->waiting;
    if (active * mean <= max_wait || !health_is_usable(health))
        return false;
    size_t sent = 0;
    for (unsigned i = 0; i < state->worker_count; i++)
        sent += counter_get(&state->worker_peers[i].queue.sent_count);
    size_t limit = policy->admission.connections, peer_limit = worker_peer->peer->max_connections;
    int64_t concurrency = (int64_t)peer_measure_concurrency(
        state, sent, (size_t)active, peer_limit && peer_limit < limit ? peer_limit : limit,
        step->now);
    /* Flows are served round-robin, so a longer one is ahead only up to the length of this one. */
    int64_t own = (int64_t)state->queued_by_flow[step->delivery->flow], ahead = 0;
    for (unsigned flow = 0; flow < PEER_FLOWS; flow++)
        ahead += time_get_min((int64_t)state->queued_by_flow[flow], own);
    ahead = time_get_min(ahead, active);
    return ahead >= concurrency && ahead * mean / concurrency > max_wait;
}

/* A peer may use half of the free memory, so that dead peers leave some for the others. */
static bool peer_exceeds_memory(const struct peer_state *state,
                                const struct admission_policy *policy)
{
    size_t unreserved = policy->memory - policy->memory / 4;
    return state->bytes > policy->memory / 64 &&
           2 * state->bytes + *policy->memory_used > unreserved;
}

bool admission_allows_call(const struct step *step, struct worker_peer *worker_peer)
{
    const struct admission_policy *policy = &step->context->policy.admission;
    const struct peer_state *state = worker_peer->state;
    size_t queued_by_flow = state->queued_by_flow[step->delivery->flow];
    if (queued_by_flow == 0)
        return state->queued < policy->queue;
    return budget_allows(policy->queue, state->queued, queued_by_flow, 1) &&
           !peer_exceeds_memory(state, policy) && !peer_is_overloaded(step, worker_peer);
}
