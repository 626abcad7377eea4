/* Checks when the sender gets its EDR, when a call is spooled, and that none is lost afterwards. */
#include "oracle/queries.h"

constexpr int64_t ON_RECEIPT_WRITE_DELAY = MILLISECONDS(50);
constexpr int64_t REDIS_WRITE_DELAY = MILLISECONDS(50);
constexpr int64_t LOCAL_WRITE_DELAY = MILLISECONDS(250);
/* How long a restart waits for the responses to sent calls. */
constexpr int64_t RESTART_RESPONSE_GRACE = SECONDS(1);

static bool leg_has_pull_candidate(const struct leg *leg)
{
    for (const struct routing *routing = leg->routings; routing; routing = routing->next)
        EACH_CANDIDATE (candidate, routing)
            if (candidate->link->host->plan->kind == HOST_PULL_PSAP)
                return true;
    return false;
}

/* Returns whether the store of `leg` may have been the local one at some time up to `until`. */
static bool leg_uses_local_store(const struct history *history, const struct leg *leg,
                                 int64_t until)
{
    return !leg->relay->has_redis ||
           store_outage_overlaps(&history->scenario->outages[BACKEND_REDIS], leg->started_at,
                                 until);
}

/* Returns how long a next hop gets before `leg` is written, while every store works. */
static int64_t leg_get_write_delay(const struct leg *leg)
{
    return leg->relay->acknowledge == ON_RECEIPT ? ON_RECEIPT_WRITE_DELAY
           : leg->relay->has_redis               ? REDIS_WRITE_DELAY
                                                 : LOCAL_WRITE_DELAY;
}

/* Returns the time by which `leg` must be in a store, if its next hop gets `delay`. */
static int64_t leg_get_write_deadline(const struct history *history, const struct leg *leg,
                                      int64_t delay)
{
    const struct store_outage *outage = &history->scenario->outages[BACKEND_LOCAL];
    int64_t at = leg_add_duration(leg, leg->started_at, delay + STORE_LATENCY);
    if (!leg_uses_local_store(history, leg, at))
        return at;
    if (leg->relay->has_redis)
        at = leg_add_duration(leg, leg->started_at, LOCAL_WRITE_DELAY + STORE_LATENCY);
    if (store_outage_overlaps(outage, leg->started_at, at))
        at = time_get_max(at, leg_add_duration(leg, outage->to, STORE_LATENCY));
    return at;
}

static bool leg_had_only_down_candidates(const struct leg *leg)
{
    EACH_CANDIDATE (candidate, leg->routings) {
        const struct period *down = periods_find_last(&candidate->link->down, leg->started_at - 1);
        if (!down || down->to < leg->started_at || candidate->link->retired_at <= leg->started_at)
            return false;
    }
    return true;
}

/* Unless the call is in a store or has been accepted, an EDR is allowed only with on-receipt. */
static void check_early_receipt(struct history *history, const struct leg *leg)
{
    int64_t at = leg->acknowledged_at;
    if (at == NEVER || leg->relay->acknowledge == ON_RECEIPT ||
        (leg->outcome == LEG_OUTCOME_ACCEPTED && leg->ended_at == at))
        return;
    if (leg->relay->acknowledge == AFTER_FORWARD || !periods_overlap(&leg->stored, at, at))
        history_report_violation(history, "acknowledgement", leg,
                                 "at %.3f it was acknowledged, but neither accepted nor stored",
                                 to_scenario_seconds(at));
}

/* Unless a candidate is a pull PSAP, the EDR is sent at once, or by the write's deadline. */
static void check_late_receipt(struct history *history, const struct leg *leg)
{
    if (leg->relay->acknowledge == AFTER_FORWARD || leg_has_pull_candidate(leg))
        return;
    int64_t delay = leg_had_only_down_candidates(leg) ? 0 : leg_get_write_delay(leg);
    int64_t due = leg->relay->acknowledge == ON_RECEIPT
                      ? leg->started_at
                      : leg_get_write_deadline(history, leg, delay);
    int64_t responded_at = time_get_min(leg->acknowledged_at, leg_get_finished_at(leg));
    /* A receipt names a candidate, so there is none once a reload has emptied the route. */
    for (const struct routing *routing = leg->routings; routing; routing = routing->next)
        if (routing->count == 0 && routing->from <= due)
            return;
    if (leg_get_elapsed(leg, due, responded_at) > 0)
        history_report_violation(history, "acknowledgement", leg,
                                 "its response was due at %.3f, and came at %.3f",
                                 to_scenario_seconds(due), to_scenario_seconds(responded_at));

    if (leg_has_failed(leg) && leg->acknowledged_at == NEVER && !leg->routings->next &&
        !store_outage_overlaps(&history->scenario->outages[BACKEND_LOCAL], leg->started_at,
                               leg->ended_at))
        history_report_violation(history, "acknowledgement", leg,
                                 "its failure was in the response, although a store was usable");
}

/* Returns whether, by `at`, an attempt on `link` had failed or gone unanswered for over `delay`. */
static bool link_has_missed_reply(const struct link *link, int64_t at, int64_t delay)
{
    for (const struct attempt *attempt = link->attempts; attempt; attempt = attempt->next_on_link)
        if ((attempt->ended_at <= at && attempt->response > RESPONSE_ERROR) ||
            leg_get_elapsed(attempt->leg, attempt->started_at,
                            time_get_min(attempt->ended_at, at)) > delay)
            return true;
    return false;
}

/*
 * Returns whether the first attempt of `leg` was still expected to succeed within `delay`. A peer
 * whose URI has changed may still have attempts in flight at the old one.
 */
static bool leg_expected_prompt_reply(const struct leg *leg, int64_t delay)
{
    const struct attempt *first = leg->attempts;
    return first && first->started_at == leg->started_at && first->routing == leg->routings &&
           !first->to_down_peer && first->ended_at > leg->write_started_at &&
           first->link == first->link->origin &&
           !link_has_missed_reply(first->link, leg->write_started_at, delay);
}

static void check_early_write(struct history *history, const struct leg *leg)
{
    enum acknowledge mode = leg->relay->acknowledge;
    int64_t at = leg->write_started_at, delay = leg_get_write_delay(leg);
    if (at == NEVER)
        return;
    if (mode == AFTER_FORWARD || (leg_get_elapsed(leg, leg->started_at, at) < delay &&
                                  (mode == ON_RECEIPT || leg_expected_prompt_reply(leg, delay))))
        history_report_violation(history, "acknowledgement", leg,
                                 "at %.3f it was spooled, while its next hop still had time",
                                 to_scenario_seconds(at));
}

/* An attempt is also cancelled when its peer has recovered without responding, or has moved. */
static bool attempt_is_cancelled_by_handover(const struct attempt *attempt, int64_t at)
{
    for (const struct attempt *other = attempt->link->attempts; other; other = other->next_on_link)
        if (other->response == RESPONSE_TIMEOUT && other->ended_at <= at)
            return false;
    return attempt->ended_at == at && attempt->response == RESPONSE_NONE &&
           attempt->link->retired_at > at &&
           !periods_overlap(&attempt->link->down, attempt->sent_at, at);
}

/* Returns whether the process of `leg` may leave it to the next one at the time `at`. */
static bool leg_allows_handover(const struct leg *leg, int64_t at)
{
    const struct process *process = leg->node;
    if (at < process->handover_from || at > process->handover_to || leg->acknowledged_at > at ||
        !periods_overlap(&leg->stored, at, at))
        return false;
    bool cancels_sent =
        process->is_restarting && at >= process->handover_from + RESTART_RESPONSE_GRACE;
    EACH_ATTEMPT (attempt, leg) {
        if (attempt->sent_at <= at &&
            (attempt->ended_at > at || attempt_is_cancelled_by_handover(attempt, at)) &&
            (!cancels_sent || attempt->link->host->plan->kind == HOST_PULL_PSAP))
            return false;
    }
    return true;
}

/* `leg` must not remain with its process after `at`, if it could be handed over then. */
static void check_handover_by(struct history *history, const struct leg *leg, int64_t at)
{
    if (at < leg_get_finished_at(leg) && leg_allows_handover(leg, at) &&
        leg_allows_handover(leg, at + 1))
        history_report_violation(history, "acknowledgement", leg,
                                 "at %.3f it was not left to the next process",
                                 to_scenario_seconds(at));
}

void check_handover(struct history *history, const struct leg *leg)
{
    int64_t from = leg->node->handover_from;
    if (leg->outcome == LEG_OUTCOME_HANDED_OVER && !leg_allows_handover(leg, leg->ended_at))
        history_report_violation(history, "acknowledgement", leg,
                                 "at %.3f it was handed over, which was not allowed",
                                 to_scenario_seconds(leg->ended_at));
    if (from == NEVER)
        return;
    check_handover_by(history, leg, from);
    check_handover_by(history, leg, from + RESTART_RESPONSE_GRACE);
    for (size_t i = 0; i < leg->stored.count; i++)
        check_handover_by(history, leg, leg->stored.at[i].from);
    EACH_ATTEMPT (attempt, leg)
        check_handover_by(history, leg, attempt->ended_at);
}

void check_acknowledgement(struct history *history, const struct leg *leg)
{
    if (leg->original_leg)
        return;
    check_early_receipt(history, leg);
    check_late_receipt(history, leg);
    check_early_write(history, leg);
}

/* Returns whether `leg`, or a leg that took it over, forwarded the call or posted its error. */
static bool leg_is_resolved(const struct leg *leg)
{
    for (const struct leg *later = leg; later; later = later->next)
        if ((later == leg || later->original_leg == leg) &&
            (later->outcome == LEG_OUTCOME_ACCEPTED || later->posted))
            return true;
    return false;
}

/* Returns whether the mode of `leg` allows the loss of its call, or of the post that it owes. */
static bool leg_allows_loss(const struct history *history, const struct leg *leg)
{
    if (leg->erased_at != NEVER && leg_uses_local_store(history, leg, leg->erased_at))
        return true;
    return leg->relay->acknowledge == ON_RECEIPT && leg->node->killed &&
           leg->node->exited_at <= leg_get_write_deadline(history, leg, ON_RECEIPT_WRITE_DELAY);
}

void check_all_calls_resolved(struct history *history)
{
    uint64_t exempt_calls = 0;
    for (const struct leg *leg = history->legs; leg; leg = leg->next) {
        if (leg->acknowledged_at == NEVER || leg->original_leg || leg_is_resolved(leg))
            continue;
        if (leg_allows_loss(history, leg))
            exempt_calls |= UINT64_C(1) << leg->call->number;
        else
            history_report_violation(history, "loss", leg, "it was acknowledged, and then lost");
    }
    for (unsigned i = 0; i < history->scenario->call_count; i++) {
        const struct call *call = &history->calls[i];
        if (call->acknowledged && !call->arrived && !call->reported && !(exempt_calls >> i & 1))
            history_report_violation(history, "loss", nullptr,
                                     "call %u neither arrived nor was reported", i);
    }
}
