/*
 * Checks that every acknowledged call ends exactly once, with an outcome that matches its attempts.
 */
#include "oracle/queries.h"

/* How long a failure waits for a stalled spool, before the sender gets it in place of an EDR. */
constexpr int64_t SPOOL_TIMEOUT = SECONDS(1);

static bool leg_has_response(const struct leg *leg, enum response response)
{
    EACH_ATTEMPT (attempt, leg)
        if (attempt->response == response)
            return true;
    return false;
}

/* Returns true if the peer of `attempt` has had the best rank ever since its response. */
static bool attempt_has_kept_best_rank(const struct attempt *attempt)
{
    for (const struct routing *routing = attempt->end_routing; routing; routing = routing->next) {
        const struct candidate *candidate = routing_find(routing, attempt->link);
        if (!candidate || candidate->rank != routing->at[0].rank)
            return false;
    }
    return true;
}

/* Of the errors of peers that share the best rank, only the first is kept. */
static bool attempt_is_later_error(const struct attempt *attempt)
{
    EACH_ATTEMPT (other, attempt->leg) {
        const struct candidate *candidate = routing_find(attempt->end_routing, other->link);
        if (other != attempt && other->response == RESPONSE_ERROR &&
            other->ended_at <= attempt->ended_at && candidate &&
            candidate->rank == attempt->end_routing->at[0].rank)
            return true;
    }
    return false;
}

static void check_failure(struct history *history, const struct leg *leg)
{
    if (leg->ended_at < time_get_min(leg_get_deadline(history, leg), leg_get_closed_at(leg)) &&
        !leg_is_exhausted(leg, leg->last_routing, leg->ended_at))
        history_report_violation(history, "outcome", leg,
                                 "it failed while a candidate and time were left");
    const struct attempt *kept = leg->kept_error;
    if (leg->outcome == LEG_OUTCOME_ERROR && !(kept && attempt_has_kept_best_rank(kept)))
        history_report_violation(history, "outcome", leg,
                                 "the forwarded error is not the best candidate's");
    EACH_ATTEMPT (attempt, leg) {
        if (attempt->ended_at > leg->ended_at)
            history_report_violation(history, "outcome", leg,
                                     "it failed while an attempt was in flight");
        /* Only an attempt that leaves time for another may have a shorter timeout. */
        if (attempt->response == RESPONSE_TIMEOUT &&
            attempt->ended_at >= leg_get_deadline(history, leg) &&
            leg_get_elapsed(leg, attempt->sent_at, attempt->ended_at) <=
                history->scenario->settings.response_timeout / 2)
            history_report_violation(history, "outcome", leg, "its last attempt was not awaited");
        if (leg->outcome == LEG_OUTCOME_NO_ROUTE && attempt->response == RESPONSE_ERROR &&
            attempt_has_kept_best_rank(attempt) && !attempt_is_later_error(attempt))
            history_report_violation(history, "outcome", leg,
                                     "the best candidate's error was not forwarded");
    }
}

/* A 503 needs a reason: a full queue, or a store that failed. */
static void check_refusal(struct history *history, const struct leg *leg)
{
    if (leg->acknowledged_at != NEVER)
        history_report_violation(history, "outcome", leg,
                                 "it was acknowledged, and then dropped as busy");
    if (!leg->full_peers && !leg_has_response(leg, RESPONSE_STORE_DOWN))
        history_report_violation(history, "outcome", leg,
                                 "it was refused although it could be queued");
}

void check_outcome(struct history *history, const struct leg *leg)
{
    if (leg->end_count > 1 || (leg->end_count == 0 && leg->killed_at == NEVER))
        history_report_violation(history, "outcome", leg, "it ended %u times", leg->end_count);
    if (leg->end_count == 0)
        return;
    if ((leg->outcome == LEG_OUTCOME_ACCEPTED) != leg_has_response(leg, RESPONSE_EDR))
        history_report_violation(history, "outcome", leg,
                                 "its outcome does not match the next hops' responses");
    if (leg_has_failed(leg))
        check_failure(history, leg);
    else if (leg->outcome == LEG_OUTCOME_BUSY)
        check_refusal(history, leg);

    int64_t late = leg_get_elapsed(leg, leg_get_deadline(history, leg), leg->ended_at);
    if (leg_has_deferred_failure(leg))
        late -= SPOOL_TIMEOUT;
    if (late > LAST_ATTEMPT_TIME + history->scenario->settings.response_timeout)
        history_report_violation(history, "outcome", leg, "it ended %.3f s after its deadline",
                                 to_seconds(late));
}
