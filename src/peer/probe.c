/* The schedule of probes. */
#include "peer/probe.h"

/* Nodes that start together are given this long to listen. */
constexpr int64_t FIRST_DELAY = SECONDS(1);
constexpr int64_t SPACING = MILLISECONDS(10);
/* Probe intervals for a peer that is down: with queued calls, recently skipped, or neither. */
constexpr int64_t INTERVAL_QUEUED = MILLISECONDS(400);
constexpr int64_t INTERVAL_SKIPPED = SECONDS(1);
constexpr int64_t INTERVAL_MAX = MILLISECONDS(6400);
constexpr int64_t SKIPPED_DURATION = SECONDS(60);
/* The timeout of a probe that overlaps another, which bounds the number in flight. */
constexpr int64_t OVERLAPPING_TIME = MILLISECONDS(1200);

void probe_schedule_first(struct worker_peer *worker_peer, const struct probe_policy *policy,
                          size_t index, size_t count, int64_t now)
{
    int64_t spacing = time_get_min(SPACING, policy->interval / (int64_t)count);
    worker_peer->probe_due =
        worker_peer == worker_peer->state->worker_peers
            ? now + time_get_min(FIRST_DELAY, policy->interval) + (int64_t)index * spacing
            : NEVER;
}

static int64_t probe_get_usable_due_time(const struct worker_peer *worker_peer,
                                         const struct probe_policy *policy, int64_t now)
{
    if (worker_peer->probes)
        return NEVER;
    /*
     * Worker 0 monitors the peer, and so keeps open one connection that any worker can take. The
     * others probe only after withdrawing an attempt.
     */
    int64_t due =
        worker_peer->last_contact_at && worker_peer == worker_peer->state->worker_peers
            ? time_get_min(worker_peer->probe_due, worker_peer->last_contact_at + policy->interval)
            : worker_peer->probe_due;
    /* Calls in flight will update the health sooner, and may hold the peer's last connection. */
    const struct peer_state *state = worker_peer->state;
    return state->queued > state->waiting ? time_get_max(due, now + INTERVAL_QUEUED) : due;
}

int64_t probe_get_due_time(struct worker_peer *worker_peer, const struct probe_policy *policy,
                           int64_t now)
{
    const struct peer_state *state = worker_peer->state;
    if (!policy->interval || !worker_peer->peer || worker_peer->peer->type == ENTITY_AP ||
        worker_peer->peer->pulls)
        return NEVER;
    const struct health *health = worker_peer_get_health(worker_peer);
    if (!health_is_in_doubt(health))
        return probe_get_usable_due_time(worker_peer, policy, now);

    int64_t interval = time_compute_backoff(INTERVAL_QUEUED, health->probe_round, INTERVAL_MAX);
    bool was_skipped = state->skipped_at && now - state->skipped_at < SKIPPED_DURATION;
    if (health->state == HEALTH_RECOVERING && !health->is_suspect)
        interval = policy->interval;
    else if (state->queued || was_skipped)
        interval = time_get_min(interval, state->queued ? INTERVAL_QUEUED : INTERVAL_SKIPPED);
    else if (state->probes)
        return now + interval;
    return health->probed_at +
           time_get_min(interval, time_get_max(policy->interval, state->probes ? interval : 0));
}

bool probe_start(struct worker_peer *worker_peer, struct probe *probe, int64_t now)
{
    const struct health *health = &worker_peer->health;
    bool in_doubt = health_is_in_doubt(health);
    if (in_doubt && !worker_peer_try_update_health(
                        worker_peer, &(struct health_event){.kind = HEALTH_PROBE_STARTED}, now))
        return false;
    bool overlaps = worker_peer->state->probes++ > 0 && in_doubt;
    *probe = (struct probe){.worker_peer = worker_peer,
                            .revision = worker_peer->revision,
                            .kind = health->needs_half_open || health->is_suspect ? PROBE_OPTIONS
                                                                                  : PROBE_HANDSHAKE,
                            .began = now,
                            .end_by = overlaps ? now + OVERLAPPING_TIME : 0};
    peer_state_ref(worker_peer->state);
    worker_peer->probes++;
    worker_peer->last_contact_at = now;
    worker_peer->probe_due = NEVER;
    return true;
}

enum health_change probe_apply_result(const struct probe *probe, enum probe_result result,
                                      const char *reason, int64_t now)
{
    struct health_event event = {.began = probe->began};
    bool ended_early = probe->end_by && now >= probe->end_by && result != PROBE_PASSED;
    if (result == PROBE_ABORTED || ended_early)
        return HEALTH_UNCHANGED;
    /* At a connection limit it used an old connection, whose slot is now free for a handshake. */
    if (result == PROBE_FAILED && probe->kind == PROBE_HANDSHAKE) {
        probe->worker_peer->probe_due = now;
        return HEALTH_UNCHANGED;
    }
    if (result == PROBE_PASSED)
        event.kind = probe->kind == PROBE_OPTIONS ? HEALTH_OPTIONS_PASSED : HEALTH_HANDSHAKE_PASSED;
    else if (result == PROBE_FAILED)
        event.kind = HEALTH_OPTIONS_FAILED;
    else
        event.kind = HEALTH_CONNECT_FAILED;
    return worker_peer_update_health(probe->worker_peer, probe->revision, &event, reason, now);
}

void probe_finish(const struct probe *probe)
{
    probe->worker_peer->probes--;
    probe->worker_peer->state->probes--;
    peer_state_unref(probe->worker_peer->state);
}
