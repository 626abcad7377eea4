/*
 * The choice of peer. A call goes to the first usable candidate that has not failed it, and to the
 * next as well once that attempt is overdue. When no such candidate is left, it waits in the queues
 * of all that may still take it.
 */
#include "delivery/plan.h"

#include "delivery/admission.h"

/* How often a call checks the health of candidates in whose queues it does not wait. */
constexpr int64_t REPLAN_INTERVAL = MILLISECONDS(250);
constexpr int64_t SKIPPED_AT_PRECISION = SECONDS(1);

/* A delivery's active branches: those that are in flight or backlogged. */
struct attempt_summary {
    size_t active;
    int64_t blocked_until;  /* no other attempt starts before this time */
    bool committed;         /* the branch that blocks is not a last resort */
    bool likely_to_succeed; /* true for at least one of them */
};

struct plan {
    struct step *step;
    bool is_new;
    uint32_t full;    /* a bit for each route index that admission refused */
    bool usable_full; /* one of those peers is usable */
};

static bool branch_is_active(const struct branch *branch)
{
    return branch_is_in_flight(branch) || branch->state == BRANCH_BACKLOGGED;
}

static int64_t branch_get_exclusive_until(const struct branch *branch,
                                          const struct delivery_policy *policy)
{
    if (branch->state == BRANCH_SENT)
        return policy->hedge == HEDGE_OFF && branch->role == ROLE_NORMAL ? NEVER
                                                                         : branch->overdue_at;
    if (IS_INJECTED(policy, INJECT_STAY_IN_QUEUE))
        return NEVER;
    /* An unsent call is not blocked by a peer that has gone down since it was selected. */
    bool went_down = branch->role == ROLE_NORMAL &&
                     !health_is_usable(worker_peer_get_health(branch->worker_peer));
    return went_down ? 0 : branch->overdue_at;
}

/* Returns whether the peer is usable and has not refused the call, and there is time to wait. */
static bool branch_is_likely_to_succeed(const struct step *step, const struct branch *branch)
{
    const struct delivery_policy *policy = &step->context->policy;
    const struct peer *peer = branch->worker_peer->peer;
    int64_t timeout = peer ? policy_get_response_timeout(policy, peer) : policy->response_timeout;
    return health_is_usable(worker_peer_get_health(branch->worker_peer)) && !branch->refused &&
           step->now - branch->started_at < timeout && step->now < step->delivery->last_third;
}

static struct attempt_summary step_summarize_attempts(const struct step *step)
{
    struct attempt_summary summary = {0};
    for (struct branch *branch = step->delivery->branches; branch; branch = branch->next) {
        if (!branch_is_active(branch))
            continue;
        int64_t until = branch_get_exclusive_until(branch, &step->context->policy);
        summary.active++;
        summary.blocked_until = time_get_max(summary.blocked_until, until);
        summary.committed |= until > step->now && branch->role != ROLE_LAST_RESORT;
        summary.likely_to_succeed |= branch_is_likely_to_succeed(step, branch);
    }
    return summary;
}

/* Returns whether the peer at `index` has failed the call, so that a default peer may follow. */
static bool plan_has_exhausted_peer(const struct plan *plan, size_t index,
                                    const struct branch *branch)
{
    const struct step *step = plan->step;
    struct worker_peer *worker_peer = step_get_worker_peer(step, index);
    if (plan->full & 1U << index || !health_is_usable(worker_peer_get_health(worker_peer)))
        return true;
    /* A peer that has recovered is tried again, except in the last third of the deadline. */
    if (branch && branch->entry.tried_at && step->now >= step->delivery->last_third)
        return true;
    if (!branch || !branch->chosen_at)
        return false;
    int64_t timeout = policy_get_response_timeout(&step->context->policy, worker_peer->peer);
    return branch->refused ||
           (branch->state != BRANCH_SENT && step->now - branch->chosen_at >= timeout);
}

/*
 * Returns whether the candidate at `index`, if closed or a last resort, must wait for the last
 * third because a better one is not ruled out. Closed peers for one location do not delay each
 * other.
 */
static bool step_defers_candidate(const struct step *step, size_t index)
{
    const struct delivery *delivery = step->delivery;
    const struct route_candidate *candidate = &delivery->route.candidates[index];
    if (!(candidate->is_closed || candidate->is_last_resort) || step->now >= delivery->last_third)
        return false;
    for (size_t i = 0; i < index; i++) {
        const struct route_candidate *better = &delivery->route.candidates[i];
        const struct branch *branch = branch_find(delivery, step_get_worker_peer(step, i));
        if (better->rank != candidate->rank && (candidate->is_last_resort || !better->is_closed) &&
            !(branch && branch->state == BRANCH_RULED_OUT))
            return true;
    }
    return false;
}

/* Returns from when the candidate at `index` may be used: 0 for now, NEVER for not at present. */
static int64_t plan_get_open_time(const struct plan *plan, size_t index)
{
    const struct step *step = plan->step;
    const struct delivery *delivery = step->delivery;
    const struct route_candidate *candidates = delivery->route.candidates;
    if (step_defers_candidate(step, index) &&
        !IS_INJECTED(&step->context->policy, INJECT_INSTANT_LAST_RESORT))
        return delivery->last_third;
    /* A last resort does not overtake a default peer that is still held back. */
    for (size_t i = 0; i < index && candidates[index].is_last_resort; i++)
        if (candidates[i].by == ROUTE_BY_DEFAULT && plan_get_open_time(plan, i) == NEVER)
            return NEVER;
    if (candidates[index].by != ROUTE_BY_DEFAULT ||
        IS_INJECTED(&step->context->policy, INJECT_INSTANT_DEFAULT))
        return 0;
    bool is_psap = step_get_worker_peer(step, index)->peer->type == ENTITY_PSAP, untried = false;
    for (size_t i = 0; i < index; i++) {
        const struct worker_peer *worker_peer = step_get_worker_peer(step, i);
        const struct branch *branch = branch_find(delivery, worker_peer);
        if (candidates[i].by == ROUTE_BY_DEFAULT || (branch && branch->state == BRANCH_RULED_OUT))
            continue;
        /* The network would only route a call for our own PSAP back to us. */
        if (worker_peer->peer->type == ENTITY_PSAP && !is_psap && step->now < delivery->last_third)
            return delivery->last_third;
        untried |= !plan_has_exhausted_peer(plan, i, branch);
    }
    return untried ? NEVER : 0;
}

static bool plan_check_admission(struct plan *plan, size_t index)
{
    struct worker_peer *worker_peer = step_get_worker_peer(plan->step, index);
    if (!plan->is_new || admission_allows_call(plan->step, worker_peer))
        return true;
    plan->step->delivery->unadmitted = plan->full |= 1U << index;
    plan->usable_full |= health_is_usable(worker_peer_get_health(worker_peer));
    return false;
}

/* Records that a call skipped `worker_peer`. Returns true if it may make a half-open attempt. */
static bool plan_claim_half_open(struct step *step, struct worker_peer *worker_peer,
                                 const struct branch *branch)
{
    const struct delivery_policy *policy = &step->context->policy;
    struct peer_state *state = worker_peer->state;
    if (step->now - state->skipped_at > SKIPPED_AT_PRECISION) {
        state->skipped_at = step->now;
        context_schedule_peer(step->context, worker_peer);
    }
    /* Untried calls that wait for the peer are older, and try it themselves. */
    if (step->delivery->had_half_open_attempt || (branch && branch->failures) || state->untried ||
        !health_allows_half_open(&worker_peer->health, policy->probes.interval > 0, step->now))
        return false;
    struct health_event started = {.kind = HEALTH_HALF_OPEN_STARTED,
                                   .timeout =
                                       policy_get_response_timeout(policy, worker_peer->peer)};
    return worker_peer_try_update_health(worker_peer, &started, step->now);
}

/* Returns whether the peer has not failed the call since its recovery, nor requested a delay. */
static bool branch_is_eligible(const struct branch *branch, const struct health *health,
                               int64_t now)
{
    return !branch || (branch->entry.tried_at <= health->returned_at && branch->retry_after <= now);
}

/*
 * Returns whether the call already waits behind older calls at a recovered peer other than that of
 * `chosen`. It then joins no second backlog, since the two waits would add up.
 */
static bool step_waits_at_recovered_peer(const struct step *step, const struct branch *chosen)
{
    for (const struct branch *other = step->delivery->branches; other; other = other->next) {
        if (other == chosen || other->state != BRANCH_WAITING)
            continue;
        const struct health *health = worker_peer_get_health(other->worker_peer);
        if (health_is_usable(health) && health->returned_at &&
            branch_is_eligible(other, health, step->now))
            return true;
    }
    return false;
}

static bool plan_start(struct step *step, size_t index, enum attempt_role role)
{
    struct branch *branch = branch_get(step, index);
    if (!branch)
        return false;
    step->delivery->had_half_open_attempt |= role == ROLE_HALF_OPEN;
    if (role == ROLE_NORMAL && branch->refused) {
        branch->refused = false;
        branch->chosen_at = 0;
    }
    if (role == ROLE_NORMAL && queue_has_precedence(branch->worker_peer, step->now) &&
        !step_waits_at_recovered_peer(step, branch))
        branch_join_backlog(step, branch);
    else
        branch_send(step, branch, role);
    return true;
}

/* Starts an attempt at the best ready one of the first `count` candidates. False if none is. */
static bool plan_start_best(struct plan *plan, size_t count)
{
    struct step *step = plan->step;
    size_t second_best = count;
    for (size_t index = 0; index < count; index++) {
        struct worker_peer *worker_peer = step_get_worker_peer(step, index);
        const struct branch *branch = branch_find(step->delivery, worker_peer);
        if ((branch && (branch_is_active(branch) || branch->state == BRANCH_RULED_OUT)) ||
            plan_get_open_time(plan, index) || !plan_check_admission(plan, index))
            continue;
        const struct health *health = worker_peer_get_health(worker_peer);
        if (!health_is_usable(health)) {
            if (plan_claim_half_open(step, worker_peer, branch) &&
                plan_start(step, index, ROLE_HALF_OPEN))
                return true;
        } else if (!branch_is_eligible(branch, health, step->now)) {
            continue;
        } else if (branch && branch->was_late) {
            second_best = second_best < index ? second_best : index;
        } else if (plan_start(step, index, ROLE_NORMAL)) {
            return true;
        }
    }
    return second_best < count && plan_start(step, second_best, ROLE_NORMAL);
}

/* Queues the call at each candidate that may get it next. Returns how many are not ruled out. */
static size_t plan_wait(struct plan *plan, const struct attempt_summary *summary, int64_t *wake)
{
    struct step *step = plan->step;
    size_t left = 0;
    for (size_t index = 0; index < step->delivery->route.count; index++) {
        struct worker_peer *worker_peer = step_get_worker_peer(step, index);
        struct branch *branch = branch_find(step->delivery, worker_peer);
        if (branch && (branch_is_active(branch) || branch->state == BRANCH_RULED_OUT))
            continue;
        left++;
        int64_t opens_at = plan_get_open_time(plan, index);
        /* While an attempt is likely to succeed, it is not hedged to a peer that is down. */
        bool should_wait =
            !opens_at && !(plan->full & 1U << index) &&
            (!summary->likely_to_succeed || health_is_usable(worker_peer_get_health(worker_peer)));
        if (should_wait && !branch)
            branch = branch_get(step, index);
        if (should_wait && branch) {
            branch_wait(step, branch, summary->blocked_until);
            continue;
        }
        if (branch)
            branch_stop(step, branch);
        *wake = time_get_min(*wake, opens_at && opens_at != NEVER ? opens_at
                                                                  : step->now + REPLAN_INTERVAL);
    }
    return left;
}

static bool delivery_is_waiting(const struct delivery *delivery)
{
    for (const struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch->state == BRANCH_WAITING)
            return true;
    return false;
}

/* Removes the call from other queues while one branch blocks. Returns when to plan again. */
static int64_t plan_commit(struct step *step, const struct attempt_summary *summary)
{
    struct delivery *delivery = step->delivery;
    bool alone = delivery->route.count == 1 && delivery->branch_count == 1 &&
                 delivery->branches->is_candidate;
    /* An attempt has its own timeout, so the timer is only for selecting another peer. */
    if (alone)
        return branch_is_in_flight(delivery->branches) ? NEVER : delivery->deadline;
    int64_t wake = time_get_min(delivery->deadline, summary->blocked_until);
    for (struct branch *branch = delivery->branches; branch; branch = branch->next) {
        if (branch->state == BRANCH_WAITING)
            branch_stop(step, branch);
        /* If the peer goes down meanwhile, its backlog gets no grants. */
        else if (branch->state == BRANCH_BACKLOGGED && branch->entry.latest > step->now)
            wake = time_get_min(wake, branch->entry.latest);
    }
    return wake;
}

enum plan_result plan_make(struct step *step, bool is_new, int64_t *wake)
{
    struct delivery *delivery = step->delivery;
    struct plan plan = {.step = step, .is_new = is_new};
    struct attempt_summary summary = step_summarize_attempts(step);
    if (summary.blocked_until <= step->now && plan_start_best(&plan, delivery->route.count))
        summary = step_summarize_attempts(step);
    else if (plan.usable_full)
        return PLAN_NO_CAPACITY;

    *wake = delivery->deadline;
    if (summary.committed) {
        *wake = plan_commit(step, &summary);
        return PLAN_CONTINUES;
    }
    size_t left = plan_wait(&plan, &summary, wake);
    if (summary.blocked_until > step->now && left)
        *wake = time_get_min(*wake, summary.blocked_until);
    if (summary.active)
        return PLAN_CONTINUES;
    if (is_new && !delivery_is_waiting(delivery))
        return PLAN_NO_CAPACITY;
    return left ? PLAN_CONTINUES : PLAN_EXHAUSTED;
}

/* Usable peers that have all failed the call are retried round-robin, so that none starves. */
static struct branch *branch_select_least_recent(struct branch *branch, int64_t now)
{
    for (struct branch *other = branch->delivery->branches; other; other = other->next)
        if (other->state == BRANCH_WAITING && other->entry.tried_at &&
            other->entry.tried_at < branch->entry.tried_at &&
            time_get_max(other->entry.retry_at, other->retry_after) <= now &&
            health_is_usable(worker_peer_get_health(other->worker_peer)) &&
            !queue_has_precedence(other->worker_peer, now))
            branch = other;
    return branch;
}

static size_t branch_get_index(const struct step *step, const struct branch *branch)
{
    size_t index = 0;
    while (step_get_worker_peer(step, index) != branch->worker_peer)
        index++;
    return index;
}

void plan_use_grant(struct step *step, struct branch *branch)
{
    struct plan plan = {.step = step};
    bool usable = health_is_usable(worker_peer_get_health(branch->worker_peer));
    if (branch->state == BRANCH_BACKLOGGED) {
        if (usable)
            branch_send(step, branch, ROLE_NORMAL);
        else
            branch_stop(step, branch);
        return;
    }
    if (usable)
        branch = branch_select_least_recent(branch, step->now);
    size_t index = branch_get_index(step, branch);
    if (step_summarize_attempts(step).blocked_until > step->now)
        return;
    if (plan_start_best(&plan, usable ? index : step->delivery->route.count))
        queue_return_grant(branch->worker_peer, step->now);
    else if (!plan_get_open_time(&plan, index))
        branch_send(step, branch, usable ? ROLE_NORMAL : ROLE_LAST_RESORT);
}
