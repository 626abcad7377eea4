/* Queries on a history. */
#include "oracle/queries.h"

bool leg_is_exhausted(const struct leg *leg, const struct routing *routing, int64_t at)
{
    EACH_CANDIDATE (candidate, routing)
        if (leg_get_peer_history(leg, candidate->link, at, nullptr).excluded_at == NEVER)
            return false;
    return true;
}

static bool leg_has_attempt_in_flight(const struct leg *leg, int64_t at)
{
    EACH_ATTEMPT (attempt, leg)
        if (attempt->started_at < at && attempt->ended_at > at)
            return true;
    return false;
}

int64_t leg_get_closed_at(const struct leg *leg)
{
    int64_t at = NEVER;
    bool was_killed_unacknowledged = leg->relay->acknowledge == WHEN_SAFE &&
                                     leg->killed_at != NEVER && leg->acknowledged_at == NEVER;
    for (const struct routing *routing = leg->routings; routing; routing = routing->next)
        if (routing->count == 0)
            at = time_get_min(at, routing->from);
        else if (routing->next && (leg_has_deferred_failure(leg) || was_killed_unacknowledged) &&
                 leg_is_exhausted(leg, routing, routing->next->from) &&
                 !leg_has_attempt_in_flight(leg, routing->next->from))
            at = time_get_min(at, routing->next->from);
    return at;
}

const struct candidate *routing_find(const struct routing *routing, const struct link *link)
{
    EACH_CANDIDATE (candidate, routing)
        if (candidate->link == link)
            return candidate;
    return nullptr;
}

int64_t leg_get_candidate_since(const struct leg *leg, const struct routing *routing,
                                const struct candidate *candidate)
{
    int64_t since = NEVER;
    for (const struct routing *past = leg->routings; past != routing->next; past = past->next) {
        const struct candidate *then = routing_find(past, candidate->link);
        bool is_same = then && then->is_default == candidate->is_default &&
                       then->is_last_resort == candidate->is_last_resort;
        since = is_same ? time_get_min(since, past->from) : NEVER;
    }
    return since;
}

/* Returns the unconfirmed sends to `link` in the record from which `leg` was restored. */
static unsigned leg_count_inherited_sends(const struct leg *leg, const struct link *link)
{
    const struct leg *before = leg->saved_by;
    if (!before || !routing_find(leg->routings, link))
        return 0;
    const struct link *then = nullptr;
    for (const struct routing *past = before->routings; past; past = past->next)
        EACH_CANDIDATE (candidate, past)
            if (past->from <= leg->saved_at && candidate->link->peer == link->peer)
                then = candidate->link;
    return then ? leg_get_peer_history(before, then, leg->saved_at, nullptr).unconfirmed_sends : 0;
}

struct peer_history leg_get_peer_history(const struct leg *leg, const struct link *link, int64_t at,
                                         const struct attempt *next)
{
    struct peer_history peer_history = {.failed_at = NEVER,
                                        .excluded_at = NEVER,
                                        .unconfirmed_sends = leg_count_inherited_sends(leg, link)};
    unsigned rejection_count = 0;
    if (peer_history.unconfirmed_sends)
        peer_history.failed_at = leg->started_at;
    if (peer_history.unconfirmed_sends >= 2)
        peer_history.excluded_at = leg->started_at;
    for (const struct attempt *attempt = leg->attempts;
         attempt != next && attempt->started_at <= at; attempt = attempt->next) {
        if (attempt->link->origin == link->origin)
            peer_history.in_flight |= attempt->ended_at > at;
        if (attempt->link != link)
            continue;
        bool ended = attempt->ended_at <= at;
        peer_history.first = peer_history.first ? peer_history.first : attempt;
        peer_history.last = attempt;
        if (peer_history.unconfirmed_sends ? attempt->sent_at <= at
                                           : ended && attempt->response == RESPONSE_EMPTY)
            peer_history.unconfirmed_sends++;
        if (!ended || (attempt->response == RESPONSE_NONE && attempt->sent_at == NEVER))
            continue;
        peer_history.failed_at = time_get_min(peer_history.failed_at, attempt->ended_at);
        rejection_count += attempt->response == RESPONSE_400;
        if (attempt->response == RESPONSE_ERROR || attempt->response == RESPONSE_REDIRECT ||
            rejection_count >= 2 || peer_history.unconfirmed_sends >= 2)
            peer_history.excluded_at = time_get_min(peer_history.excluded_at, attempt->ended_at);
    }
    return peer_history;
}

int64_t leg_get_deferred_until(const struct history *history, const struct leg *leg,
                               const struct routing *routing, const struct candidate *candidate,
                               int64_t at)
{
    if (!candidate->is_closed && !candidate->is_last_resort)
        return 0;
    int64_t until = routing->from;
    EACH_CANDIDATE (better, routing)
        if (better->rank < candidate->rank && (candidate->is_last_resort || !better->is_closed))
            until = time_get_max(until,
                                 leg_get_peer_history(leg, better->link, at, nullptr).excluded_at);
    return time_get_min(until, leg_get_last_third(history, leg));
}

int64_t settings_get_hedge_delay(const struct settings *settings, int64_t latency)
{
    return time_get_min(settings->response_timeout, settings->hedge_delay
                                                        ? settings->hedge_delay
                                                        : time_get_max(HEDGE_DELAY_MIN, latency));
}

int64_t host_get_max_latency(const struct host_history *host, int64_t from, int64_t to)
{
    const struct host_plan *plan = host->plan;
    int64_t max_latency = host->max_latency;
    for (const struct phase *phase = host_find_phase(plan, from);
         phase <= host_find_phase(plan, to); phase++)
        if (phase->failure_mode == FAILURE_NONE || phase->failure_mode == FAILURE_ERROR_REPLY)
            max_latency = time_get_max(max_latency, phase->delay);
    /* A connection takes three round trips, and a call one more. */
    return max_latency + 4 * plan->round_trip;
}

bool host_was_dropping_packets(const struct host_history *host, int64_t from, int64_t to)
{
    for (const struct phase *phase = host_find_phase(host->plan, from);
         phase <= host_find_phase(host->plan, to); phase++)
        if (phase->failure_mode == FAILURE_DROP_PACKETS)
            return true;
    return false;
}

int64_t link_get_available_since(const struct link *link, int64_t at)
{
    const struct period *outage = periods_find_last(&link->host->outages, at);
    const struct period *saturation = periods_find_last(&link->saturated, at);
    return time_get_max(outage ? outage->to : 0, saturation ? saturation->to : 0);
}
