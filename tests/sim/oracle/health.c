/* Checks that a peer is logged as down if and only if it has failed, and is retried in time. */
#include "oracle/queries.h"

constexpr int FAILED_CALLS_MIN = 3;
constexpr int64_t PROBE_INTERVAL_MAX = MILLISECONDS(6400);
constexpr int64_t HALF_OPEN_INTERVAL_MIN = SECONDS(1);
constexpr int64_t HALF_OPEN_INTERVAL_MAX = SECONDS(60);

static bool leg_has_half_open_attempt(const struct leg *leg, const struct attempt *next)
{
    for (const struct attempt *attempt = leg->attempts; attempt != next; attempt = attempt->next)
        if (attempt->to_down_peer)
            return true;
    return false;
}

/* A peer may be logged as down only for its own failure, and is retried once it has recovered. */
static void check_down(struct history *history, const struct attempt *skipping_attempt,
                       const struct link *link, const struct period *down)
{
    const struct settings *settings = &history->scenario->settings;
    const struct leg *leg = skipping_attempt->leg;
    const struct period *failure = periods_find_last(&link->host->failures, down->from);
    if (!failure || leg_get_elapsed(leg, time_get_min(failure->to, down->from), down->from) >
                        settings->deadline)
        history_report_violation(history, "health", leg,
                                 "%s was logged as down at %.3f without a failure",
                                 link->host->plan->name, to_scenario_seconds(down->from));
    int64_t at = skipping_attempt->started_at;
    failure = periods_find_last(&link->host->failures, at);
    int64_t since = time_get_max(failure ? failure->to : 0, down->from);
    if (since >= at || leg_get_elapsed(leg, since, at) < PROBE_INTERVAL_MAX ||
        leg_has_half_open_attempt(leg, skipping_attempt))
        return;
    unsigned half_open_count = 0;
    for (const struct attempt *attempt = link->attempts; attempt; attempt = attempt->next_on_link) {
        if (attempt->started_at > at || attempt->ended_at < down->from)
            continue;
        half_open_count += attempt->to_down_peer;
        since = time_get_max(since, time_get_min(attempt->ended_at, at));
    }
    int64_t gap = half_open_count
                      ? time_compute_backoff(HALF_OPEN_INTERVAL_MIN, half_open_count - 1,
                                             HALF_OPEN_INTERVAL_MAX)
                      : 0;
    int64_t allowed =
        time_get_max(gap, PROBE_INTERVAL_MAX + settings->response_timeout) + RESUME_TIME_MAX;
    if (leg_get_elapsed(leg, since, at) > allowed)
        history_report_violation(
            history, "health", leg, "at %.3f it skipped %s, healthy since %.3f",
            to_scenario_seconds(at), link->host->plan->name, to_scenario_seconds(since));
}

static bool attempt_has_failed_above_tls(const struct attempt *attempt)
{
    return attempt->response == RESPONSE_EMPTY ||
           (attempt->response >= RESPONSE_500 && attempt->response <= RESPONSE_TIMEOUT);
}

/* Returns true if the peer of `link` replied to some call in [`from`, `to`]. */
static bool link_has_responded(const struct link *link, int64_t from, int64_t to)
{
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link)
        if ((other->response == RESPONSE_EDR || other->response == RESPONSE_ERROR) &&
            other->ended_at >= from && other->ended_at <= to)
            return true;
    return false;
}

/*
 * Returns how many different calls the peer of `link` failed above TLS, after its last reply and up
 * to `at`. With `only_first`, only conclusive first attempts that were sent after that reply count.
 */
static int link_count_failed_calls(const struct history *history, const struct link *link,
                                   int64_t at, bool only_first)
{
    int64_t replied_at = 0;
    uint64_t calls = 0;
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link)
        if ((other->response == RESPONSE_EDR || other->response == RESPONSE_ERROR) &&
            other->ended_at < at + only_first)
            replied_at = time_get_max(replied_at, other->ended_at);
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link) {
        if (other->ended_at > at || other->ended_at < replied_at ||
            !attempt_has_failed_above_tls(other))
            continue;
        const struct leg *leg = other->leg;
        if (!only_first || (other == leg->attempts && !leg->original_leg &&
                            leg_get_elapsed(leg, replied_at, other->sent_at) > 0 &&
                            (other->response != RESPONSE_TIMEOUT ||
                             leg_get_elapsed(leg, other->sent_at, other->ended_at) >=
                                 history->scenario->settings.response_timeout)))
            calls |= UINT64_C(1) << leg->call->number;
    }
    return __builtin_popcountll(calls);
}

/* A peer goes down for a failed connection or probe, or for three calls, and for nothing less. */
static void check_failure(struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    const struct link *link = attempt->link;
    const char *name = link->host->plan->name;
    int64_t at = attempt->ended_at;
    bool is_unreachable = attempt->response == RESPONSE_UNREACHABLE;
    if ((!is_unreachable && !attempt_has_failed_above_tls(attempt)) || link->retired_at <= at)
        return;
    const struct period *down = periods_find_last(&link->down, at);
    if (!is_unreachable && down && down->from == at &&
        link_count_failed_calls(history, link, at, false) < FAILED_CALLS_MIN &&
        !periods_overlap(&link->unresponsive, at, at))
        history_report_violation(history, "health", leg,
                                 "%s was logged as down at %.3f for fewer than three calls", name,
                                 to_scenario_seconds(at));
    /* Events at the end of a pause have the same time on the node's clock. */
    int64_t from = leg_add_duration(leg, attempt->started_at, -1);
    if (is_unreachable
            ? !periods_overlap(&link->down, from, at) && !link_has_responded(link, from, at) &&
                  !periods_overlap(&link->probed, from, at)
            : !down && !periods_overlap(&link->probed, 0, at) &&
                  link_count_failed_calls(history, link, at, true) >= FAILED_CALLS_MIN)
        history_report_violation(history, "health", leg,
                                 "%s failed it at %.3f, and was not logged as down", name,
                                 to_scenario_seconds(at));
}

void check_health(struct history *history, const struct leg *leg)
{
    EACH_ATTEMPT (attempt, leg) {
        check_failure(history, attempt);
        const struct candidate *chosen = routing_find(attempt->routing, attempt->link);
        EACH_CANDIDATE (better, attempt->routing) {
            const struct period *down = periods_find_last(&better->link->down, attempt->started_at);
            if (better->rank < chosen->rank && down && down->to >= attempt->started_at &&
                !(leg->full_peers >> better->link->peer & 1) &&
                leg_get_peer_history(leg, better->link, attempt->started_at, attempt).failed_at ==
                    NEVER)
                check_down(history, attempt, better->link, down);
        }
    }
}
