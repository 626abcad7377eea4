/*
 * Checks how long a call goes without a new attempt. The check is made just before each attempt,
 * each reroute and the call's end, when a wait is at its longest.
 */
#include "oracle/queries.h"

/* The interval at which a call rechecks a peer in whose queue it is not waiting. */
constexpr int64_t POLL_INTERVAL = MILLISECONDS(250);

/* One leg at the time `at`. */
struct view {
    struct history *history;
    const struct settings *settings;
    const struct leg *leg;
    const struct routing *routing;
    int64_t at;
    int64_t hedgeable_from; /* no attempt has blocked a hedge since then */
    int64_t idle_from;      /* no attempt has been in flight since then */
};

/* Returns the time until which `attempt` blocks other attempts. */
static int64_t attempt_get_exclusive_until(const struct view *view, const struct attempt *attempt)
{
    int64_t hedge = attempt_get_max_hedge_delay(attempt, view->settings), until;
    if (attempt->to_down_peer)
        until = leg_add_duration(view->leg, attempt->started_at,
                                 time_get_min(hedge, HALF_OPEN_HEDGE_DELAY));
    else if (attempt->sent_at > view->at)
        until = leg_add_duration(view->leg, attempt->started_at, hedge);
    else
        until =
            view->settings->hedges ? leg_add_duration(view->leg, attempt->sent_at, hedge) : NEVER;
    return time_get_min(until, attempt->ended_at);
}

/* Returns the time since which `specific` has allowed failover to the default peer, or NEVER. */
static int64_t view_get_failover_time(const struct view *view, const struct candidate *fallback,
                                      const struct candidate *specific)
{
    struct peer_history peer_history =
        leg_get_peer_history(view->leg, specific->link, view->at, nullptr);
    const struct period *down = periods_find_last(&specific->link->down, view->at);
    int64_t since = NEVER;
    if (down && down->to >= view->at)
        since = down->from;
    else if (peer_history.last && peer_history.last->ended_at <= view->at &&
             peer_history.last->response != RESPONSE_NONE &&
             (!down || down->to < peer_history.last->started_at))
        since = peer_history.last->ended_at;
    if (candidate_would_loop_back(fallback, specific))
        since = time_get_max(since, leg_get_last_third(view->history, view->leg));
    return time_get_min(since, peer_history.excluded_at);
}

static int64_t view_get_eligible_since(const struct view *view, const struct candidate *candidate)
{
    int64_t since = time_get_max(
        candidate->is_default ? view->routing->from
                              : leg_get_candidate_since(view->leg, view->routing, candidate),
        leg_get_deferred_until(view->history, view->leg, view->routing, candidate, view->at));
    EACH_CANDIDATE (specific, view->routing)
        if (candidate_waits_for(view->routing, candidate, specific))
            since = time_get_max(since, view_get_failover_time(view, candidate, specific));
    return since;
}

/* Returns true if the call may have queued behind older calls for a peer that has had a failure. */
static bool view_allows_queue_wait(const struct view *view, int64_t from)
{
    EACH_CANDIDATE (candidate, view->routing) {
        const struct link *link = candidate->link;
        const struct period *down = periods_find_last(&link->down, from);
        if (periods_overlap(&link->host->failures, 0, view->at) && !(down && down->to >= view->at))
            return true;
    }
    return view->leg->routings->next || view->leg->full_peers;
}

static void view_report_violation(const struct view *view, const struct link *link, int64_t since,
                                  const char *state)
{
    history_report_violation(view->history, "delay", view->leg,
                             "from %.3f to %.3f it did not start for %s, which was %s",
                             to_scenario_seconds(since), to_scenario_seconds(view->at),
                             link->host->plan->name, state);
}

/* A healthy, untried candidate gets the call as soon as no other attempt blocks it. */
static void check_untried(const struct view *view, const struct candidate *candidate, int64_t since)
{
    const struct period *down = periods_find_last(&candidate->link->down, view->at);
    since = time_get_max(time_get_max(since, view->hedgeable_from), down ? down->to : 0);
    if (since >= view->at)
        return;
    int64_t allowed =
        SCHEDULING_SLACK + (view_allows_queue_wait(view, since) ? QUEUE_WAIT_MAX : 0) +
        (down || candidate->is_default || candidate->is_last_resort || view->leg->full_peers
             ? POLL_INTERVAL
             : 0);
    if (leg_get_elapsed(view->leg, since, view->at) > allowed)
        view_report_violation(view, candidate->link, since, "healthy and untried");
}

/*
 * Returns the time from which the recovery at `returned` counts: after any Retry-After, and after
 * any attempt that had too little time left to get its response.
 */
static int64_t link_get_recovery_time(const struct view *view, const struct link *link,
                                      int64_t returned)
{
    int64_t since = returned;
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link) {
        if (other->retry_after && other->ended_at <= view->at)
            since = time_get_max(
                since, leg_add_duration(view->leg, other->ended_at,
                                        time_get_min(other->retry_after, RETRY_AFTER_MAX)));
        if (other->response == RESPONSE_TIMEOUT && other->sent_at >= returned &&
            other->sent_at <= view->at)
            since = time_get_max(since, other->sent_at);
    }
    return since;
}

/* A call with no attempt in flight is sent within a second of a candidate's recovery. */
static void check_recovered_peer(const struct view *view, const struct link *link,
                                 const struct peer_history *peer_history, int64_t since)
{
    const struct attempt *last = peer_history->last;
    const struct period *failure = periods_find_last(&link->host->failures, view->at);
    since = time_get_max(time_get_max(since, view->idle_from),
                         link_get_available_since(link, view->at));
    since = time_get_max(since, failure ? failure->to : 0);
    if (last && last->retry_after)
        since =
            time_get_max(since, leg_add_duration(view->leg, last->ended_at,
                                                 time_get_min(last->retry_after, RETRY_AFTER_MAX)));
    if (since >= view->at || leg_get_elapsed(view->leg, since, view->at) <= RESUME_TIME_MAX)
        return;
    /* An older call may go first, and needs time to connect and to get its response. */
    int64_t allowed = RESUME_TIME_MAX + host_get_max_latency(link->host, since, view->at);
    if (host_was_dropping_packets(link->host, since - CONNECT_TIMEOUT, view->at))
        allowed += SYN_RETRY;
    since = link_get_recovery_time(view, link, since);
    if (leg_get_elapsed(view->leg, since, view->at) > allowed)
        view_report_violation(view, link, since, "available");
}

static void check_wait(struct history *history, const struct leg *leg,
                       const struct routing *routing, int64_t until)
{
    struct view view = {history, &history->scenario->settings, leg, routing, .at = until - 1};
    if (view.at < routing->from)
        return;
    EACH_ATTEMPT (attempt, leg) {
        if (attempt->started_at > view.at)
            break;
        view.hedgeable_from =
            time_get_max(view.hedgeable_from, attempt_get_exclusive_until(&view, attempt));
        view.idle_from = time_get_max(view.idle_from, attempt->ended_at);
    }
    if (view.hedgeable_from >= view.at)
        return;
    EACH_CANDIDATE (candidate, routing) {
        struct peer_history peer_history =
            leg_get_peer_history(leg, candidate->link, view.at, nullptr);
        if (peer_history.in_flight || peer_history.excluded_at != NEVER)
            continue;
        int64_t since = view_get_eligible_since(&view, candidate);
        if (!peer_history.first && peer_history.failed_at == NEVER)
            check_untried(&view, candidate, since);
        if (!host_should_fail_call(candidate->link->host, leg->call))
            check_recovered_peer(&view, candidate->link, &peer_history, since);
    }
}

/* Returns true if a candidate is healthy, untried, and was eligible before `attempt` started. */
static bool attempt_skips_healthy_peer(struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    struct view view = {history, &history->scenario->settings, leg, attempt->routing,
                        .at = attempt->started_at};
    EACH_CANDIDATE (candidate, attempt->routing) {
        struct peer_history peer_history =
            leg_get_peer_history(leg, candidate->link, view.at, attempt);
        if (!peer_history.first && !peer_history.in_flight && peer_history.failed_at == NEVER &&
            !(leg->full_peers >> candidate->link->peer & 1) &&
            !periods_overlap(&candidate->link->down, view.at, view.at) &&
            view_get_eligible_since(&view, candidate) <= time_get_max(view.at - 1, leg->started_at))
            return true;
    }
    return false;
}

/* Returns true if at `at`, `leg` had no attempt in flight and `link` as its only candidate. */
static bool leg_was_waiting_at(const struct leg *leg, const struct link *link, int64_t at)
{
    const struct routing *routing = leg->routings;
    if (routing->next || routing->count != 1 || routing->at[0].link != link ||
        leg->started_at >= at || leg_get_finished_at(leg) <= at ||
        host_should_fail_call(link->host, leg->call))
        return false;
    struct peer_history peer_history = leg_get_peer_history(leg, link, at, nullptr);
    return !peer_history.in_flight && peer_history.excluded_at == NEVER &&
           !(peer_history.last && peer_history.last->retry_after);
}

/*
 * A call may overtake for its last attempt, when the peer has just refused the oldest call, or for
 * its first attempt at a peer that is still down a second after passing a probe.
 */
static bool attempt_can_overtake(const struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    int64_t at = attempt->started_at;
    const struct period *down = periods_find_last(&attempt->link->down, at);
    if (attempt == leg->attempts && attempt->to_down_peer &&
        periods_overlap(&attempt->link->probed, down->from, at - RESUME_TIME_MAX))
        return true;
    for (const struct attempt *other = attempt->link->attempts; other; other = other->next_on_link)
        if (other->ended_at <= at && other->response >= RESPONSE_EMPTY &&
            other->response <= RESPONSE_RESET &&
            leg_get_elapsed(leg, other->ended_at, at) <= SCHEDULING_SLACK)
            return true;
    /* A joined copy extends the deadline only when the call's own has come. */
    int64_t deadline = leg_add_duration(leg, leg->started_at, history->scenario->settings.deadline);
    return leg_get_elapsed(leg, at, at < deadline ? deadline : leg_get_deadline(history, leg)) <=
           LAST_ATTEMPT_TIME;
}

/* After an outage, one worker's queued calls are sent oldest first. */
static void check_order(struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    const struct link *link = attempt->link;
    int64_t at = attempt->started_at;
    const struct period *failure = periods_find_last(&link->host->failures, at);
    if (attempt->response != RESPONSE_EDR || leg->original_leg || !failure || failure->to >= at ||
        !periods_overlap(&link->down, failure->to, failure->to) ||
        !leg_was_waiting_at(leg, link, failure->to) || attempt_can_overtake(history, attempt))
        return;
    for (const struct leg *older = history->legs; older != leg; older = older->next) {
        if (older->node != leg->node || older->worker != leg->worker ||
            older->started_at == leg->started_at || !leg_was_waiting_at(older, link, failure->to) ||
            time_get_min(leg_get_finished_at(older), leg_get_deadline(history, older)) <= at)
            continue;
        const struct attempt *last = leg_get_peer_history(older, link, at, nullptr).last;
        if (!last || last->started_at < failure->to)
            history_report_violation(history, "delay", leg,
                                     "at %.3f it overtook call %u/%u after an outage",
                                     to_scenario_seconds(at), older->call->number, older->number);
    }
}

/* A hung attempt is retried, before its timeout, once its peer has accepted another call. */
static void check_hung_attempt(struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    const struct link *link = attempt->link;
    if (attempt->sent_at == NEVER || attempt->receptions || leg->routings->next ||
        leg_get_elapsed(leg, attempt->sent_at, attempt->ended_at) < RESUME_TIME_MAX ||
        leg_get_peer_history(leg, link, attempt->sent_at, nullptr).unconfirmed_sends)
        return;
    int64_t end = time_get_min(time_get_min(attempt->ended_at, leg_get_finished_at(leg)),
                               time_get_min(leg_get_closed_at(leg), link->retired_at));
    end = time_get_min(end, leg_get_deadline(history, leg));
    for (const struct attempt *other = link->attempts; other; other = other->next_on_link) {
        int64_t recovered_at = other->ended_at;
        if (other->response != RESPONSE_EDR || recovered_at <= attempt->sent_at ||
            recovered_at >= end ||
            !periods_overlap(&link->down, recovered_at - 1, recovered_at - 1) ||
            periods_overlap(&link->down, recovered_at, recovered_at) ||
            leg_get_elapsed(leg, attempt->sent_at, recovered_at) == 0)
            continue;
        /* The peer may only be slow, so it is allowed four times its maximum latency. */
        if (leg_get_elapsed(leg, recovered_at, end) >
            time_get_max(RESUME_TIME_MAX, 4 * link->max_latency))
            history_report_violation(history, "delay", leg,
                                     "%s recovered at %.3f, and was not retried",
                                     link->host->plan->name, to_scenario_seconds(recovered_at));
    }
}

/* Returns true if the peer of `attempt` has not failed the call, or has been down since it did. */
static bool attempt_is_likely_to_succeed(const struct attempt *attempt)
{
    int64_t at = attempt->started_at;
    int64_t failed_at = leg_get_peer_history(attempt->leg, attempt->link, at, attempt).failed_at;
    return failed_at == NEVER || periods_overlap(&attempt->link->down, failed_at, at);
}

/* An attempt that waits for a connection is cancelled only for one that is likely to succeed. */
static void check_queue_position(struct history *history, const struct attempt *queued)
{
    const struct leg *leg = queued->leg;
    int64_t at = queued->ended_at;
    if (queued->sent_at != NEVER || queued->response != RESPONSE_NONE ||
        at >= time_get_min(leg_get_finished_at(leg), leg_get_closed_at(leg)))
        return;
    for (const struct routing *later = queued->routing; later; later = later->next)
        if (later->from == at && !routing_find(later, queued->link))
            return;
    EACH_ATTEMPT (other, leg)
        if (other->sent_at == at && attempt_is_likely_to_succeed(other))
            return;
    history_report_violation(history, "delay", leg,
                             "at %.3f it lost its position in the queue for %s",
                             to_scenario_seconds(at), queued->link->host->plan->name);
}

/* The calls that a working peer fails do not keep another from its first attempt. */
static void check_first_attempt(struct history *history, const struct leg *leg, int64_t end)
{
    const struct routing *routing = leg->routings;
    int64_t at = time_get_min(end, leg->attempts ? leg->attempts->started_at : NEVER);
    if (routing->count == 1 && !routing->next && !leg->original_leg &&
        history->scenario->settings.probe_interval &&
        !periods_overlap(&routing->at->link->host->outages, 0, at) &&
        !periods_overlap(&routing->at->link->unresponsive, 0, at) &&
        leg_get_elapsed(leg, leg->started_at, at) > 2 * RESUME_TIME_MAX)
        history_report_violation(history, "delay", leg, "other calls kept it waiting until %.3f",
                                 to_scenario_seconds(at));
}

void check_delay(struct history *history, const struct leg *leg)
{
    int64_t end = time_get_min(time_get_min(leg_get_finished_at(leg), leg_get_closed_at(leg)),
                               leg_get_deadline(history, leg));
    unsigned half_open_count = 0;
    check_first_attempt(history, leg, end);
    EACH_ATTEMPT (attempt, leg) {
        check_wait(history, leg, attempt->routing, attempt->started_at);
        check_order(history, attempt);
        check_queue_position(history, attempt);
        check_hung_attempt(history, attempt);
        if (attempt->to_down_peer && attempt_skips_healthy_peer(history, attempt) &&
            ++half_open_count > 1)
            history_report_violation(history, "delay", leg,
                                     "at %.3f it made a second half-open attempt",
                                     to_scenario_seconds(attempt->started_at));
    }
    for (const struct routing *routing = leg->routings; routing; routing = routing->next)
        check_wait(history, leg, routing,
                   time_get_min(end, routing->next ? routing->next->from : NEVER));

    /* A call's only candidate is always tried, even if it is down. */
    if (leg_has_failed(leg) && !leg->attempts && !leg->original_leg &&
        leg_get_closed_at(leg) == NEVER)
        history_report_violation(history, "delay", leg, "it failed without a single attempt");
}
