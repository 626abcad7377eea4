/* The transitions of a branch: starting an attempt, waiting, and recording a result. */
#pragma once

#include "delivery/step.h"

/* Returns the branch of `delivery` for `worker_peer`, or nullptr. */
static inline struct branch *branch_find(const struct delivery *delivery,
                                         const struct worker_peer *worker_peer)
{
    struct branch *branch = delivery->branches;
    while (branch && branch->worker_peer != worker_peer)
        branch = branch->next;
    return branch;
}

/*
 * Finds or creates the branch for the candidate at `index` of the route. Returns nullptr at
 * DELIVERY_MAX_BRANCHES or when out of memory.
 */
struct branch *branch_get(struct step *step, size_t index);

/* Frees the branches of `delivery`, none of which may be in a queue. */
void branches_free(struct delivery *delivery);

static inline bool branch_is_in_flight(const struct branch *branch)
{
    return branch->state == BRANCH_QUEUED || branch->state == BRANCH_SENT;
}

/* Sets the `state` of `branch`, and moves its queue entry to match. */
void branch_enter(struct step *step, struct branch *branch, enum branch_state state);
/* Starts an attempt with `role`. */
void branch_send(struct step *step, struct branch *branch, enum attempt_role role);
/* Queues `branch` behind the older calls of its usable peer. */
void branch_join_backlog(struct step *step, struct branch *branch);
/* Makes `branch` wait for a grant, which does not come before the time `not_before`. */
void branch_wait(struct step *step, struct branch *branch, int64_t not_before);
/* Ends the wait of `branch`, or cancels its attempt. */
void branch_stop(struct step *step, struct branch *branch);
/*
 * Gives a written attempt `grace` from its write before it is hedged, or the time that its peer's
 * slow replies are now known to take if that is longer, up to the hedge delay.
 */
void branch_postpone_hedge(const struct step *step, struct branch *branch, int64_t grace);
/* Records that the attempt of `branch` has been written. */
void branch_mark_sent(struct step *step, struct branch *branch);

/* Counts the failed `result`, and sets the backoff or rules the peer out. */
void branch_record_failure(struct step *step, struct branch *branch,
                           const struct attempt_result *result);

/* Converts `result` to a health `event`. Returns false if it does not affect the peer's health. */
bool branch_classify_result(const struct branch *branch, const struct attempt_result *result,
                            int64_t now, struct health_event *event);
