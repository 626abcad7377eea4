/* Checks that a call fails only if no candidate was available for long enough. */
#include "oracle/queries.h"

/* Time to detect a recovery: a retry, a lost SYN or a Retry-After, plus the queue. */
constexpr int64_t RECOVERY_DETECTION_TIME = SECONDS(3);

/* Returns the time from which the rules allow `leg` to be sent to `candidate`. */
static int64_t candidate_get_eligible_from(const struct history *history, const struct leg *leg,
                                           const struct routing *routing,
                                           const struct candidate *candidate)
{
    int64_t from =
        time_get_max(leg_get_candidate_since(leg, routing, candidate),
                     leg_get_deferred_until(history, leg, routing, candidate, leg->ended_at));
    EACH_CANDIDATE (specific, routing) {
        if (!candidate_waits_for(routing, candidate, specific))
            continue;
        int64_t since = leg_get_candidate_since(leg, routing, specific);
        struct peer_history peer_history =
            leg_get_peer_history(leg, specific->link, leg->ended_at, nullptr);
        int64_t given_up = peer_history.failed_at;
        const struct period *down =
            periods_find_last(&specific->link->down, leg_get_deadline(history, leg));
        if (down && down->to == NEVER)
            given_up = time_get_min(given_up, down->from);
        if (candidate_would_loop_back(candidate, specific))
            given_up = time_get_min(time_get_max(given_up, leg_get_last_third(history, leg)),
                                    peer_history.excluded_at);
        from = time_get_max(from, time_get_max(since, given_up));
    }
    return candidate->is_default ? time_get_max(from, routing->from) : from;
}

/* Returns how long attempts at peers other than `link` may block a new attempt during `period`. */
static int64_t sum_exclusive_time_of_others(const struct history *history, const struct leg *leg,
                                            const struct link *link, struct period period)
{
    const struct settings *settings = &history->scenario->settings;
    int64_t longest[MAX_HOSTS] = {0}, total = 0;
    EACH_ATTEMPT (attempt, leg) {
        if (attempt->link == link || attempt->ended_at < period.from ||
            attempt->started_at > period.to)
            continue;
        int64_t exclusive_time = attempt_get_max_hedge_delay(attempt, settings);
        if (attempt->sent_at != NEVER)
            exclusive_time += time_get_min(
                exclusive_time, leg_get_elapsed(leg, attempt->started_at, attempt->sent_at));
        /* Before the last third of the deadline, a slow attempt is not hedged to a down peer. */
        if (!attempt->to_down_peer &&
            periods_overlap(&link->down, attempt->started_at, attempt->ended_at))
            exclusive_time = time_get_max(
                exclusive_time, time_get_min(settings->response_timeout,
                                             leg_get_elapsed(leg, attempt->started_at,
                                                             leg_get_last_third(history, leg))));
        if (attempt->sent_at != NEVER && !settings->hedges && !attempt->to_down_peer)
            total += leg_get_elapsed(leg, attempt->started_at, attempt->ended_at);
        else
            longest[attempt->link->peer] =
                time_get_max(longest[attempt->link->peer], exclusive_time);
    }
    for (unsigned peer = 0; peer < MAX_HOSTS; peer++)
        total += longest[peer];
    return total;
}

/* Returns the end of the attempt at the peer of `link` that is in flight at `at`, or else `at`. */
static int64_t leg_get_unblocked_at(const struct leg *leg, const struct link *link, int64_t at)
{
    EACH_ATTEMPT (attempt, leg)
        if (attempt->link->peer == link->peer && attempt->sent_at <= at && attempt->ended_at > at)
            return attempt->ended_at;
    return at;
}

static void check_available_period(struct history *history, const struct leg *leg,
                                   const struct link *link, struct period period)
{
    if (period.from >= period.to ||
        leg_get_elapsed(leg, period.from, period.to) < RECOVERY_DETECTION_TIME)
        return;
    int64_t needed = RECOVERY_DETECTION_TIME +
                     host_get_max_latency(link->host, period.from, period.to) +
                     sum_exclusive_time_of_others(history, leg, link, period);
    int64_t from = leg_get_unblocked_at(leg, link, period.from);
    /* Even a hung attempt must end in time for one last attempt. */
    if (period.to == leg_get_deadline(history, leg))
        from = time_get_min(
            from, leg_add_duration(leg, period.from, history->scenario->settings.response_timeout));
    if (leg_get_elapsed(leg, from, period.to) >= needed)
        history_report_violation(
            history, "arrival", leg,
            "it failed, although %s was available from %.3f to %.3f; %.3f s are enough",
            link->host->plan->name, to_scenario_seconds(period.from),
            to_scenario_seconds(period.to), to_seconds(needed));
}

/* Checks each period within `allowed` in which the peer of `link` was available. */
static void check_available_periods(struct history *history, const struct leg *leg,
                                    const struct link *link, struct period allowed)
{
    for (int64_t to = allowed.to; to > allowed.from;) {
        int64_t since = link_get_available_since(link, to);
        if (since < to) {
            check_available_period(history, leg, link,
                                   (struct period){time_get_max(since, allowed.from), to});
            to = since;
            continue;
        }
        const struct period *outage = periods_find_last(&link->host->outages, to);
        to = (outage && outage->to >= to ? outage : periods_find_last(&link->saturated, to))->from -
             1;
    }
}

/* Returns true if an endpoint received the call, or a relay did but timed out at the deadline. */
static bool attempt_has_arrived(const struct history *history, const struct attempt *attempt)
{
    return attempt->receptions && (attempt->link->host->plan->kind != HOST_RELAY ||
                                   (attempt->response == RESPONSE_TIMEOUT &&
                                    attempt->ended_at >= leg_get_deadline(history, attempt->leg)));
}

void check_arrival(struct history *history, const struct leg *leg)
{
    if (!leg_has_failed(leg))
        return;
    EACH_ATTEMPT (attempt, leg)
        if (attempt_has_arrived(history, attempt))
            return;
    int64_t end = time_get_min(leg_get_deadline(history, leg), leg_get_closed_at(leg));
    for (const struct routing *routing = leg->routings; routing; routing = routing->next) {
        EACH_CANDIDATE (candidate, routing) {
            const struct link *link = candidate->link;
            if (host_should_fail_call(link->host, leg->call) ||
                leg_get_peer_history(leg, link, leg->ended_at, nullptr).excluded_at != NEVER)
                continue;
            check_available_periods(
                history, leg, link,
                (struct period){candidate_get_eligible_from(history, leg, routing, candidate),
                                time_get_min(end, routing->next ? routing->next->from : NEVER)});
        }
    }
}
