/* Runs the checks, the most severe first. */
#include "oracle/oracle.h"

#include "base/array.h"

void oracle_check_history(struct history *history)
{
    static void (*const checks[])(struct history *, const struct leg *) = {
        check_acknowledgement, check_handover, check_admission,  check_outcome, check_arrival,
        check_choice,          check_delay,    check_duplicates, check_health};
    for (size_t i = 0; i < ARRAY_LENGTH(checks); i++)
        for (const struct leg *leg = history->legs; leg && !history->rule; leg = leg->next)
            checks[i](history, leg);
    check_all_calls_resolved(history);
}
