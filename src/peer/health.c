/* The transitions of a peer's health. */
#include "peer/health.h"

constexpr int64_t HALF_OPEN_INTERVAL_MIN = SECONDS(1);
constexpr int64_t HALF_OPEN_INTERVAL_MAX = SECONDS(60);
/* A half-open attempt that cannot connect delays its call little, so those stay more frequent. */
constexpr int64_t HALF_OPEN_CONNECT_INTERVAL_MAX = SECONDS(6);
constexpr int64_t UNPROBED_HALF_OPEN_DELAY = MILLISECONDS(400);

static void health_mark_up(struct health *health, int64_t now)
{
    if (!health_is_usable(health))
        health->returned_at = now;
    health->state = HEALTH_UP;
    health->good_at = now;
    health->needs_half_open = health->is_suspect = false;
    health->failed_call_count = health->half_open_failures = 0;
    health->half_open_due = health->first_pending_probe_at = health->responsive_since = 0;
}

static void health_start_probing(struct health *health, int64_t now)
{
    if (health_is_in_doubt(health))
        return;
    health->probed_at = now;
    health->probe_round = 0;
    health->first_pending_probe_at = 0;
}

static void health_mark_down(struct health *health, enum health_state state, int64_t now)
{
    health_start_probing(health, now);
    if (health_is_usable(health))
        health->down_at = now;
    health->state = state;
    health->needs_half_open |= state == HEALTH_FAILING;
}

/* Counts the call of `event` once. Returns whether enough different calls have failed. */
static bool health_count_failed_call(struct health *health, const struct health_event *event)
{
    for (unsigned i = 0; i < health->failed_call_count; i++)
        if (health->failed_calls[i] == event->call)
            return false;
    if (health->failed_call_count < FAILED_CALL_LIMIT)
        health->failed_calls[health->failed_call_count++] = event->call;
    return health->failed_call_count == FAILED_CALL_LIMIT;
}

static bool health_fail(struct health *health, const struct health_event *event, int64_t now)
{
    bool unreachable = event->kind == HEALTH_CONNECT_FAILED, usable = health_is_usable(health);
    if (event->kind == HEALTH_BAD_RESPONSE)
        health->refused_at = now;
    if (event->is_half_open && !usable)
        health->half_open_due =
            now + time_compute_backoff(HALF_OPEN_INTERVAL_MIN, health->half_open_failures++,
                                       unreachable ? HALF_OPEN_CONNECT_INTERVAL_MAX
                                                   : HALF_OPEN_INTERVAL_MAX);
    else if (event->began < health->good_at || event->began < health->revived_at)
        return false;
    if (unreachable || event->kind == HEALTH_OPTIONS_FAILED) {
        health->responsive_since = 0;
        health_mark_down(health, unreachable ? HEALTH_UNREACHABLE : HEALTH_FAILING, now);
        return true;
    }
    if (event->kind == HEALTH_TIMED_OUT) {
        health_start_probing(health, now);
        health->is_suspect = true;
    }
    if (!event->is_repeat && (!usable || health_count_failed_call(health, event)))
        health_mark_down(health, HEALTH_FAILING, now);
    return !event->is_repeat || !usable || health->failed_call_count;
}

static void health_pass_options(struct health *health, int64_t began, int64_t now)
{
    if (!health_is_in_doubt(health))
        return;
    /* An earlier probe failed or is still pending, so the peer has started to respond again. */
    if (health->first_pending_probe_at && health->first_pending_probe_at < began)
        health->revived_at = now;
    health->first_pending_probe_at = 0;
    health->is_suspect = false;
    if (health_is_usable(health))
        return;
    /* A peer that was unreachable in between has restarted, and may be tried at once. */
    if (health->state == HEALTH_UNREACHABLE)
        health->half_open_due = 0;
    if (!health->responsive_since)
        health->responsive_since = now;
    health->state = HEALTH_RECOVERING;
}

bool health_apply(struct health *health, const struct health_event *event, int64_t now)
{
    switch (event->kind) {
    case HEALTH_REPLIED:
        response_times_add(&health->times, now - event->began, 1 + event->unsampled_count);
        if (health_is_in_doubt(health))
            health->revived_at = now;
        health_mark_up(health, now);
        break;
    case HEALTH_REJECTED:
        health->refused_at = now;
        if (event->is_half_open) /* it proved nothing, so the next call may try at once */
            health->half_open_due = now;
        break;
    case HEALTH_OPTIONS_FAILED:
        if (health->state == HEALTH_FAILING && !health->responsive_since)
            break;
        [[fallthrough]];
    case HEALTH_BAD_RESPONSE:
    case HEALTH_TIMED_OUT:
    case HEALTH_CONNECT_FAILED:
        return health_fail(health, event, now);
    case HEALTH_HALF_OPEN_STARTED:
        health->half_open_due = now + event->timeout + HALF_OPEN_INTERVAL_MIN;
        break;
    case HEALTH_PROBE_STARTED:
        health->probed_at = now;
        health->probe_round++;
        if (!health->first_pending_probe_at)
            health->first_pending_probe_at = now;
        break;
    case HEALTH_HANDSHAKE_PASSED:
        if (health->state == HEALTH_UNKNOWN)
            health->state = HEALTH_UP;
        else if (health->state == HEALTH_UNREACHABLE && !health->needs_half_open &&
                 event->began >= health->down_at)
            health_mark_up(health, now);
        break;
    case HEALTH_OPTIONS_PASSED:
        health_pass_options(health, event->began, now);
        break;
    }
    return false;
}

bool health_allows_half_open(const struct health *health, bool probed, int64_t now)
{
    if (now < health->half_open_due)
        return false;
    if (!probed)
        return now >= health->down_at + UNPROBED_HALF_OPEN_DELAY;
    /* Some servers accept calls and never respond to OPTIONS; those are tried once a minute. */
    return health->state == HEALTH_RECOVERING ||
           (health->state == HEALTH_FAILING &&
            now >= time_get_max(health->down_at, health->half_open_due) + HALF_OPEN_INTERVAL_MAX);
}

const char *health_state_get_name(enum health_state state)
{
    static const char *const names[] = {
        [HEALTH_UNKNOWN] = "unknown",       [HEALTH_UP] = "up",
        [HEALTH_UNREACHABLE] = "down",      [HEALTH_FAILING] = "down",
        [HEALTH_RECOVERING] = "recovering",
    };
    return names[state];
}
