/* Checks retries, back-off and the count of possible duplicates. */
#include "oracle/queries.h"

constexpr int64_t BACKOFF_MIN = MILLISECONDS(75);

static void check_retry(struct history *history, const struct attempt *attempt)
{
    const struct leg *leg = attempt->leg;
    const char *name = attempt->link->host->plan->name;
    int64_t at = attempt->started_at;
    struct peer_history before = leg_get_peer_history(leg, attempt->link, at, attempt);
    const struct attempt *last = before.last;
    if (before.excluded_at != NEVER || before.in_flight)
        history_report_violation(history, "duplicates", leg, "at %.3f it started for %s, which %s",
                                 to_scenario_seconds(at), name,
                                 before.in_flight ? "had an attempt in flight" : "was excluded");
    if (before.unconfirmed_sends && attempt->writes > 1)
        history_report_violation(history, "duplicates", leg,
                                 "%s had an unconfirmed send, and got two more", name);
    if (!last || last->response == RESPONSE_NONE || before.in_flight)
        return;
    if (leg_get_elapsed(leg, last->ended_at, at) < time_get_min(last->retry_after, RETRY_AFTER_MAX))
        history_report_violation(history, "duplicates", leg,
                                 "at %.3f it ignored the Retry-After of %s",
                                 to_scenario_seconds(at), name);
    /* Only a change in the peer's health shortens a back-off. */
    const struct period *down = periods_find_last(&attempt->link->down, at);
    bool has_peer_changed = (down && down->to >= last->ended_at - 1 && down->to <= at) ||
                            periods_overlap(&attempt->link->probed, last->ended_at, at) ||
                            !periods_overlap(&attempt->link->host->outages, at, at);
    if (!has_peer_changed && leg_get_elapsed(leg, last->started_at, at) < BACKOFF_MIN)
        history_report_violation(history, "duplicates", leg,
                                 "at %.3f it went to %s again without a back-off",
                                 to_scenario_seconds(at), name);
}

void check_duplicates(struct history *history, const struct leg *leg)
{
    int64_t end = time_get_min(leg_get_deadline(history, leg), leg_get_closed_at(leg));
    unsigned received_count = 0;
    EACH_ATTEMPT (attempt, leg) {
        if (attempt->started_at > end || attempt->started_at > leg->ended_at ||
            (attempt->sent_at != NEVER && attempt->sent_at > leg->ended_at))
            history_report_violation(history, "duplicates", leg, "it went to %s after it had ended",
                                     attempt->link->host->plan->name);
        check_retry(history, attempt);
        bool declined = attempt->response == RESPONSE_ERROR || attempt->response == RESPONSE_503;
        received_count += attempt->receptions - (declined && attempt->receptions);
    }
    if (received_count > 1 + leg->counted_duplicates && leg->killed_at == NEVER)
        history_report_violation(history, "duplicates", leg,
                                 "peers received it %u times, and %u duplicates were counted",
                                 received_count, leg->counted_duplicates);
}
