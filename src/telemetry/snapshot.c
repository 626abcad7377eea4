/* The parts of a snapshot that do not depend on the relay's workers. */
#include "telemetry/snapshot.h"

#include <stdlib.h>

#include "base/counter.h"

/* Returns the microseconds from the time in `counter` to `now`, or 0 if the counter is 0. */
static int64_t counter_get_age(const uint64_t *counter, int64_t now)
{
    int64_t time = (int64_t)counter_get(counter);
    return time ? now - time : 0;
}

void peer_snapshot_init(struct peer_snapshot *copy, const struct node *node,
                        const struct peer *peer, struct peer_state *state)
{
    int64_t now = clock_get_now();
    for (unsigned i = 0; i < state->worker_count; i++) {
        counters_sum(&copy->counts, &state->worker_peers[i].counts, sizeof copy->counts);
        const struct peer_queue *queue = &state->worker_peers[i].queue;
        copy->oldest_us =
            time_get_max(copy->oldest_us, counter_get_age(&queue->oldest_waiting, now));
        copy->oldest_us =
            time_get_max(copy->oldest_us, counter_get_age(&queue->oldest_sending, now));
    }
    copy->health = peer_state_describe(state, copy->reason);
    if (peer->type != ENTITY_AP && !node_is_listed_target(node, peer)) {
        copy->health = HEALTH_UNREACHABLE;
        span_copy(SPAN("it is not in the entity list"), copy->reason, sizeof copy->reason);
    } else if (peer->pulls && state->pulls.has_stopped_polling) {
        copy->health = HEALTH_FAILING;
        span_copy(SPAN(PULL_STOPPED_REASON), copy->reason, sizeof copy->reason);
    }
    copy->unpulled_count = state->pulls.unpulled_count;
    copy->oldest_unpulled_ms = state->pulls.oldest_unpulled_ms;
    copy->requested_ms = time_get_max(state->pulls.requested_ms, state->pulls.polled_ms);
    copy->queued = state->queued;
    copy->certificate_expiry = state->certificate_expiry;
    copy->certificate_lifetime = (uint64_t)state->certificate_lifetime;
}

uint32_t *snapshot_make_healthy_targets(const struct snapshot *snapshot,
                                        const struct overrides *overrides)
{
    size_t count = snapshot->generation->node.peer_count;
    uint32_t *targets = calloc(count + 1, sizeof *targets);
    for (uint32_t i = 0; targets && i < count; i++) {
        enum health_state health = snapshot->peers[i].health;
        targets[i] = overrides ? overrides->targets[i] : i;
        if (targets[i] == i && (health == HEALTH_UNREACHABLE || health == HEALTH_FAILING))
            targets[i] = PEER_NONE;
    }
    return targets;
}

void snapshot_free(struct snapshot *snapshot)
{
    if (!snapshot)
        return;
    overrides_unref(snapshot->overrides);
    generation_unref(snapshot->generation);
    free(snapshot->peers);
    free(snapshot->senders);
    buffer_free(&snapshot->failures);
    free(snapshot);
}
