/* Checks admission against the calls in flight and the reply times that the network shows. */
#include "oracle/queries.h"

/* The attempts at one peer at one time. */
struct load {
    int64_t active_count, sent_count;
    int64_t min_latency, max_latency; /* of the replies so far; NEVER and 0 before the first */
    bool has_replied; /* at an earlier instant, so that admission must have known it */
};

/* Returns the load on `link` at the time `at`, without that of `leg`. */
static struct load link_get_load(const struct link *link, const struct leg *leg, int64_t at)
{
    struct load load = {.min_latency = NEVER};
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link) {
        if (other->leg == leg || other->started_at > at)
            continue;
        /* Calls arrive at one instant after a pause, and the later ones are not ahead of `leg`. */
        load.active_count +=
            other->ended_at >= at && (other->started_at < at || other->leg->number < leg->number);
        load.sent_count += other->ended_at > at && other->sent_at < at;
        if (other->ended_at <= at &&
            (other->response == RESPONSE_EDR || other->response == RESPONSE_ERROR)) {
            int64_t latency = leg_get_elapsed(leg, other->sent_at, other->ended_at);
            load.has_replied |= other->ended_at < at;
            load.min_latency = time_get_min(load.min_latency, latency);
            load.max_latency = time_get_max(load.max_latency, latency);
        }
    }
    return load;
}

/* Even at the peer's slowest, a call that would use under 90% of its deadline must be admitted. */
static void check_refusal(struct history *history, const struct leg *leg, const struct link *link)
{
    struct load load = link_get_load(link, leg, leg->started_at);
    int64_t needed =
        load.active_count * load.max_latency / time_get_max(load.sent_count, 1) + load.max_latency;
    /* Attempts at a peer's former URI count too, but are on another link. */
    if (needed < history->scenario->settings.deadline * 9 / 10 && link == link->origin)
        history_report_violation(history, "admission", leg,
                                 "it was refused for %s, which would have answered in %.3f s",
                                 link->host->plan->name, to_seconds(needed));
}

/* Even at the peer's fastest, a call that all connections could not serve in time is refused. */
static void check_acceptance(struct history *history, const struct leg *leg)
{
    const struct settings *settings = &history->scenario->settings;
    const struct attempt *first = leg->attempts;
    if (!first || first->started_at != leg->started_at || first->routing != leg->routings ||
        leg->original_leg || first->link->down.count || first->link->retired_at != NEVER ||
        first->link->host->plan->kind == HOST_PULL_PSAP)
        return;
    struct load load = link_get_load(first->link, leg, leg->started_at);
    int64_t connections = (int64_t)settings->connections * leg->relay->workers;
    if (!load.has_replied ||
        load.active_count * load.min_latency / connections <= settings->deadline)
        return;
    /* Overdue calls may have exceeded the limit. */
    for (const struct attempt *other = first->link->attempts; other; other = other->next_on_link)
        if (other->sent_at <= leg->started_at)
            connections = time_get_max(
                connections, link_get_load(first->link, leg, other->sent_at + 1).sent_count);
    if (load.active_count >= 2 * connections &&
        load.active_count * load.min_latency / connections > settings->deadline)
        history_report_violation(history, "admission", leg,
                                 "it was queued behind %d calls that %s could not answer in time",
                                 (int)load.active_count, first->link->host->plan->name);
}

void check_admission(struct history *history, const struct leg *leg)
{
    EACH_CANDIDATE (candidate, leg->routings)
        if ((leg->full_peers & ~leg->long_queues) >> candidate->link->peer & 1)
            check_refusal(history, leg, candidate->link);
    check_acceptance(history, leg);
}
