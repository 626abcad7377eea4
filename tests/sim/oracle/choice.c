/* Checks the choice of peer: overrides, candidate ranks and default peers. */
#include "oracle/queries.h"

constexpr unsigned TIER_COUNT = 7;

/*
 * Returns the part of the route, from 0, for `candidate` among the rules' `all`. Closed peers
 * follow open ones, and also the default peers if none is open, unless those would route the call
 * back.
 */
static unsigned candidate_get_tier(const struct candidate *candidate, const struct routing *all)
{
    if (candidate->is_last_resort)
        return 5U + candidate->is_closed;
    if (candidate->is_closed || !candidate->is_default)
        return 2U * candidate->is_closed + 2U * candidate->is_default;
    bool is_substitute = !all->at->is_default && !candidate_would_loop_back(candidate, all->at);
    EACH_CANDIDATE (other, all)
        is_substitute &= other->is_default || other->is_last_resort || other->is_closed;
    return is_substitute ? 1 : 3;
}

/* The candidates must be the rules' peers after diversion, minus disabled peers and route hops. */
static void check_routing(struct history *history, const struct leg *leg,
                          const struct routing *routing)
{
    const struct peer_config *peer_config = routing->peer_config;
    const struct rules *rules = &leg->relay->rules[leg->call->location];
    struct routing all = {};
    for (const struct rule *rule = rules->at; rule < rules->at + rules->count; rule++) {
        unsigned peer = peer_config->links[rule->peer] ? rule->peer : NO_HOST;
        while (peer != NO_HOST && peer_config->targets[peer] != peer)
            peer = peer_config->targets[peer];
        if (peer != NO_HOST && !routing_find(&all, peer_config->links[peer]))
            all.at[all.count++] =
                (struct candidate){peer_config->links[peer], 0, rule->is_default,
                                   rule->is_last_resort, history->scenario->hosts[peer].is_closed};
    }
    unsigned count = 0;
    bool same = true;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        EACH_CANDIDATE (expected, &all) {
            if (candidate_get_tier(expected, &all) != tier ||
                leg->route_hosts >> (expected->link->host - history->hosts) & 1)
                continue;
            const struct candidate *actual = &routing->at[count];
            same &= count++ < routing->count && actual->link == expected->link &&
                    actual->is_default == expected->is_default &&
                    actual->is_last_resort == expected->is_last_resort &&
                    actual->is_closed == expected->is_closed;
        }
    }
    if (!same || count != routing->count)
        history_report_violation(history, "choice", leg,
                                 "its candidates at %.3f do not match the rules and overrides",
                                 to_scenario_seconds(routing->from));
}

/* The peer may have been chosen before `attempt` started, if the call then waited in a queue. */
static int64_t attempt_get_earliest_choice(const struct attempt *attempt)
{
    return time_get_max(
        attempt->leg->started_at - 1,
        leg_add_duration(attempt->leg, attempt->started_at, -QUEUE_WAIT_MAX - SCHEDULING_SLACK));
}

/* Returns true if `better` is down or full, has failed the call, or has had it for long enough. */
static bool candidate_can_be_skipped(const struct history *history,
                                     const struct attempt *skipping_attempt,
                                     const struct candidate *better, bool for_default)
{
    const struct settings *settings = &history->scenario->settings;
    const struct leg *leg = skipping_attempt->leg;
    const struct link *link = better->link;
    int64_t at = skipping_attempt->started_at,
            chosen = attempt_get_earliest_choice(skipping_attempt);
    struct peer_history peer_history = leg_get_peer_history(leg, link, at, skipping_attempt);
    if (peer_history.failed_at != NEVER || leg->full_peers >> link->peer & 1)
        return true;
    if (periods_overlap(&link->down, chosen, at))
        return true;
    if (!peer_history.first) /* It may have been tried at its URI before a reload. */
        return leg_get_peer_history(leg, link, chosen, skipping_attempt).in_flight ||
               peer_history.in_flight;
    int64_t min_wait =
        for_default
            ? settings->response_timeout
            : settings_get_hedge_delay(settings, time_get_min(peer_history.first->min_hedge_base,
                                                              peer_history.last->min_hedge_base));
    bool may_have_queued = periods_overlap(&link->host->failures, 0, at);
    if (for_default && peer_history.in_flight && peer_history.last->sent_at < at)
        return false;
    return peer_history.first->to_down_peer ||
           periods_overlap(&link->down, peer_history.first->started_at, at) ||
           leg_get_elapsed(leg, peer_history.first->started_at, at) +
                   (may_have_queued ? QUEUE_WAIT_MAX + SCHEDULING_SLACK : 0) >=
               min_wait;
}

static void check_better_candidate(struct history *history, const struct attempt *attempt,
                                   const struct candidate *chosen, const struct candidate *better)
{
    const struct leg *leg = attempt->leg;
    const char *name = chosen->link->host->plan->name, *other = better->link->host->plan->name;
    bool for_default = chosen->is_default && !better->is_default;
    int64_t at = attempt->started_at;
    if (!candidate_can_be_skipped(history, attempt, better, for_default))
        history_report_violation(history, "choice", leg,
                                 "at %.3f it went to %s before %s could be skipped",
                                 to_scenario_seconds(at), name, other);
    if (for_default && candidate_would_loop_back(chosen, better) &&
        at < leg_get_last_third(history, leg) &&
        leg_get_peer_history(leg, better->link, at, attempt).excluded_at == NEVER)
        history_report_violation(
            history, "choice", leg,
            "at %.3f it went to %s, although it should still wait for its own PSAP %s",
            to_scenario_seconds(at), name, other);
}

/* An attempt at a healthy peer of any rank is not hedged before the hedge delay. */
static void check_hedge(struct history *history, const struct attempt *hedge)
{
    const struct settings *settings = &history->scenario->settings;
    const struct leg *leg = hedge->leg;
    int64_t at = hedge->started_at;
    for (const struct attempt *first = leg->attempts; first != hedge; first = first->next) {
        if (first->ended_at <= at || first->to_down_peer ||
            periods_overlap(&first->link->down, first->started_at, at))
            continue;
        bool early = leg_get_elapsed(leg, first->started_at, at) <
                     settings_get_hedge_delay(settings, first->min_hedge_base);
        if (early || (!settings->hedges && first->sent_at < attempt_get_earliest_choice(hedge)))
            history_report_violation(
                history, "choice", leg,
                "at %.3f it went to %s, before the attempt at %s could be hedged",
                to_scenario_seconds(at), hedge->link->host->plan->name,
                first->link->host->plan->name);
    }
}

void check_choice(struct history *history, const struct leg *leg)
{
    for (const struct routing *routing = leg->routings; routing; routing = routing->next)
        check_routing(history, leg, routing);
    EACH_ATTEMPT (attempt, leg) {
        const struct candidate *chosen = routing_find(attempt->routing, attempt->link);
        if (!chosen) {
            history_report_violation(history, "choice", leg,
                                     "it went to %s, which is not a candidate",
                                     attempt->link->host->plan->name);
            return;
        }
        for (const struct routing *later = attempt->routing->next; later; later = later->next)
            if (later->from < attempt->sent_at && attempt->sent_at != NEVER &&
                !routing_find(later, attempt->link))
                history_report_violation(history, "choice", leg,
                                         "it was written to %s, no longer a candidate",
                                         attempt->link->host->plan->name);
        if (attempt->started_at <
            leg_get_deferred_until(history, leg, attempt->routing, chosen, attempt->started_at))
            history_report_violation(
                history, "choice", leg, "at %.3f it went to %s, which is closed or a last resort",
                to_scenario_seconds(attempt->started_at), attempt->link->host->plan->name);
        EACH_CANDIDATE (better, attempt->routing)
            if (better->rank < chosen->rank)
                check_better_candidate(history, attempt, chosen, better);
        check_hedge(history, attempt);
    }
}
