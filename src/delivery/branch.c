/* The transitions of a branch, and the timeouts of its attempts. */
#include "delivery/branch.h"

#include <stdlib.h>

#include "base/counter.h"

/* An attempt that starts just before the deadline still gets this long to be written. */
constexpr int64_t ATTEMPT_TIME_MIN = MILLISECONDS(250);
/* The hedge delays for a peer that is not usable. */
constexpr int64_t HALF_OPEN_HEDGE_DELAY = SECONDS(1);
constexpr int64_t LAST_RESORT_HEDGE_DELAY = MILLISECONDS(250);
/* With hedge = off. Another peer's return is still detected, and its queue released, within 1 s. */
constexpr int64_t UNHEDGED_LAST_RESORT_DELAY = SECONDS(1) - QUEUE_RELEASE_TIME;
/* The minimum time for a response after a call has queued for most of its hedge delay. */
constexpr int64_t HEDGE_GRACE_MIN = MILLISECONDS(100);
/* That time ends this long before the deadline, so that another peer can still be tried. */
constexpr int64_t HEDGE_DEADLINE_MARGIN = SECONDS(1);
/* After a failure, the retry waits this long so that the other candidates go first. */
constexpr int64_t FALLBACK_HEAD_START = MILLISECONDS(25);
/* The rate limit on new connections for retries; more would overload a failing peer. */
constexpr int64_t FRESH_INTERVAL = MILLISECONDS(50);
constexpr int64_t FRESH_BURST = SECONDS(1);

constexpr unsigned UNCONFIRMED_COPIES_MAX = 2;
constexpr unsigned REJECTIONS_MAX = 2;

struct branch *branch_get(struct step *step, size_t index)
{
    struct delivery *delivery = step->delivery;
    struct worker_peer *worker_peer = step_get_worker_peer(step, index);
    struct branch **end = &delivery->branches;
    for (; *end; end = &(*end)->next)
        if ((*end)->worker_peer == worker_peer)
            return *end;
    if (delivery->branch_count == DELIVERY_MAX_BRANCHES)
        return nullptr;
    struct branch *branch =
        delivery->branches ? calloc(1, sizeof *branch) : &delivery->first_branch;
    if (!branch)
        return nullptr;
    branch->delivery = delivery;
    branch->worker_peer = worker_peer;
    branch->revision = worker_peer->revision;
    branch->candidate = delivery->route.candidates[index];
    branch->is_candidate = true;
    queue_entry_init(&branch->entry, delivery->received_at, delivery->flow, delivery->bytes);
    peer_state_ref(worker_peer->state);
    delivery->branch_count++;
    return *end = branch;
}

void branches_free(struct delivery *delivery)
{
    for (struct branch *branch = delivery->branches, *next; branch; branch = next) {
        next = branch->next;
        peer_state_unref(branch->worker_peer->state);
        if (branch != &delivery->first_branch)
            free(branch);
    }
    delivery->branches = nullptr;
}

void branch_enter(struct step *step, struct branch *branch, enum branch_state state)
{
    static const enum queue_state queue_states[] = {
        [BRANCH_IDLE] = QUEUE_OUTSIDE,       [BRANCH_WAITING] = QUEUE_WAITING,
        [BRANCH_BACKLOGGED] = QUEUE_WAITING, [BRANCH_QUEUED] = QUEUE_SENDING,
        [BRANCH_SENT] = QUEUE_SENDING,       [BRANCH_RULED_OUT] = QUEUE_OUTSIDE,
    };
    struct worker_peer *worker_peer = branch->worker_peer;
    bool was_waiting = branch->entry.state == QUEUE_WAITING;
    branch->state = state;
    if (state != BRANCH_SENT)
        queue_set_sent_at(worker_peer, &branch->entry, 0);
    queue_move(worker_peer, &branch->entry, queue_states[state]);
    if (was_waiting || atomic_load_explicit(&worker_peer->state->waiting, memory_order_relaxed))
        context_schedule_peer(step->context, worker_peer);
}

static bool branch_acquire_fresh_connection(const struct branch *branch, int64_t now)
{
    int64_t *paced_until = &branch->worker_peer->fresh_paced_until;
    if (branch->unconfirmed_copies)
        return true;
    /* After a peer's recovery, the connection of the successful probe is reused. */
    const struct health *health = &branch->worker_peer->health;
    if (!branch->failures || *paced_until > now + FRESH_BURST ||
        branch->entry.tried_at <= time_get_max(health->returned_at, health->revived_at))
        return false;
    *paced_until = time_get_max(*paced_until, now) + FRESH_INTERVAL;
    return true;
}

/* The timeout doubles after each timeout, but leaves time for one last attempt. */
static int64_t branch_get_timeout(const struct step *step, const struct branch *branch,
                                  int64_t timeout)
{
    if (!branch->timeouts && branch->role != ROLE_LAST_RESORT)
        return timeout;
    int64_t before_last = step->delivery->deadline - timeout / 2 - step->now;
    /* The last attempt at each other peer that times out may go first, for a hedge delay. */
    int64_t longest = before_last;
    for (const struct branch *other = step->delivery->branches; other; other = other->next)
        if (other != branch && other->timeouts && other->is_candidate &&
            other->state != BRANCH_RULED_OUT)
            longest -= policy_get_hedge_delay(&step->context->policy, other->worker_peer);
    longest = time_get_max(longest, timeout);
    int64_t doubled = time_compute_backoff(timeout, branch->timeouts, longest);
    if (before_last > timeout / 2 && before_last < timeout)
        doubled = before_last;
    return time_get_min(time_get_max(doubled, 2 * branch->worker_peer->health.times.median),
                        longest);
}

static int64_t branch_get_hedge_delay(const struct step *step, const struct branch *branch)
{
    const struct delivery_policy *policy = &step->context->policy;
    int64_t delay = policy_get_hedge_delay(policy, branch->worker_peer);
    if (branch->role == ROLE_HALF_OPEN && IS_INJECTED(policy, INJECT_UNHEDGED_HALF_OPEN))
        return policy->deadline;
    if (branch->role == ROLE_NORMAL)
        return delay;
    if (branch->role == ROLE_HALF_OPEN)
        return time_get_min(delay, HALF_OPEN_HEDGE_DELAY);
    /* Even without hedging, one last resort must not use up the time of another. */
    bool has_time = step->now + HALF_OPEN_HEDGE_DELAY < step->delivery->deadline;
    return time_get_min(delay, policy->hedge == HEDGE_OFF && has_time ? UNHEDGED_LAST_RESORT_DELAY
                                                                      : LAST_RESORT_HEDGE_DELAY);
}

static void branch_choose(struct step *step, struct branch *branch, enum attempt_role role)
{
    branch->role = role;
    branch->started_at = step->now;
    branch->overdue_at = step->now + branch_get_hedge_delay(step, branch);
    if (!branch->chosen_at)
        branch->chosen_at = step->now;
    /* An earlier attempt that was cancelled says nothing about the peer. */
    if (!branch->worker_peer->silent_since || list_is_empty(&branch->worker_peer->queue.sending))
        branch->worker_peer->silent_since = step->now;
}

/* Counts a possible duplicate if another peer may have the call that `branch` now sends. */
static void branch_count_duplicate(const struct branch *branch)
{
    bool duplicate = branch->delivery->maybe_received;
    for (const struct branch *other = branch->delivery->branches; other; other = other->next)
        duplicate |= other->state == BRANCH_SENT;
    if (duplicate)
        counter_add(&branch->worker_peer->counts.possible_duplicates, 1);
}

void branch_send(struct step *step, struct branch *branch, enum attempt_role role)
{
    struct delivery *delivery = step->delivery;
    struct worker_peer *worker_peer = branch->worker_peer;
    const struct delivery_policy *policy = &step->context->policy;
    branch_choose(step, branch, role);
    branch->stores = worker_peer->peer->pulls;
    branch->is_discovery = step_is_discovery(step, worker_peer->peer);
    branch->revision = worker_peer->revision;
    int64_t timeout = policy_get_response_timeout(policy, worker_peer->peer);
    int64_t start_by = time_get_max(delivery->deadline, step->now + ATTEMPT_TIME_MIN);
    branch->conclusive_after = time_get_min(timeout, policy->deadline / 3);
    step_add(step, ACTION_SEND, branch)->send = (struct send_params){
        .start_by = start_by,
        .end_by = start_by + timeout,
        .timeout = branch_get_timeout(step, branch, timeout),
        .fresh = branch_acquire_fresh_connection(branch, step->now),
    };
    if (branch->stores)
        branch_count_duplicate(branch);
    branch_enter(step, branch, branch->stores ? BRANCH_SENT : BRANCH_QUEUED);
    if (role != ROLE_NORMAL)
        context_schedule_peer(step->context, worker_peer);
    counter_add(&worker_peer->counts.attempts, 1);
    delivery->attempts++;
    delivery->last_tried = branch;
}

void branch_join_backlog(struct step *step, struct branch *branch)
{
    branch_choose(step, branch, ROLE_NORMAL);
    branch->entry.not_before = branch->retry_after;
    branch->entry.retry_at = 0;
    /* The entry keeps its deadline in the backlog across a reload. */
    int64_t earlier = branch->entry.latest > step->now ? branch->entry.latest : NEVER;
    branch->entry.latest = time_get_min(earlier, step->now + QUEUE_RELEASE_TIME);
    branch_enter(step, branch, BRANCH_BACKLOGGED);
}

void branch_wait(struct step *step, struct branch *branch, int64_t not_before)
{
    not_before = time_get_max(not_before > step->now ? not_before : 0, branch->retry_after);
    if (branch->state == BRANCH_WAITING && branch->entry.not_before == not_before)
        return;
    if (!branch->reason[0])
        peer_state_describe(branch->worker_peer->state, branch->reason);
    branch->entry.not_before = not_before;
    /* Every call gets one attempt before its deadline, even if older calls got all the grants. */
    branch->entry.latest = branch->entry.tried_at || branch->withdrawn
                               ? NEVER
                               : step->delivery->deadline - ATTEMPT_TIME_MIN;
    branch_enter(step, branch, BRANCH_WAITING);
}

void branch_stop(struct step *step, struct branch *branch)
{
    if (branch_is_in_flight(branch))
        step_add(step, ACTION_CANCEL, branch);
    step->delivery->maybe_received |= branch->state == BRANCH_SENT;
    if (branch->state != BRANCH_RULED_OUT && branch->state != BRANCH_IDLE)
        branch_enter(step, branch, BRANCH_IDLE);
}

void branch_postpone_hedge(const struct step *step, struct branch *branch, int64_t grace)
{
    struct worker_peer *worker_peer = branch->worker_peer;
    if (branch->role != ROLE_NORMAL || !worker_peer->peer || !branch->entry.sent_at ||
        step->delivery->route.count < 2)
        return;
    int64_t delay = policy_get_hedge_delay(&step->context->policy, worker_peer);
    grace = time_get_min(delay, time_get_max(grace, worker_peer->health.times.tail));
    branch->overdue_at = time_get_max(
        branch->overdue_at, time_get_min(branch->entry.sent_at + grace,
                                         step->delivery->deadline - HEDGE_DEADLINE_MARGIN));
}

void branch_mark_sent(struct step *step, struct branch *branch)
{
    branch_count_duplicate(branch);
    branch->state = BRANCH_SENT;
    queue_set_sent_at(branch->worker_peer, &branch->entry, step->now);
    branch->unconfirmed_copies += branch->unconfirmed_copies > 0;

    /* A call that had to queue is not hedged before the peer has had time to respond. */
    int64_t grace = time_get_max(HEDGE_GRACE_MIN, 4 * branch->worker_peer->health.times.median);
    branch_postpone_hedge(step, branch, step->now < branch->overdue_at ? grace : NEVER);
}

void branch_record_failure(struct step *step, struct branch *branch,
                           const struct attempt_result *result)
{
    enum result_kind kind = result->kind;
    if (kind != RESULT_ERROR)
        counter_add(&branch->worker_peer->counts.failures, 1);
    span_copy(span_wrap(result->reason), branch->reason, sizeof branch->reason);
    branch->failures++;
    branch->timeouts += kind == RESULT_TIMED_OUT;
    branch->refused |= kind != RESULT_NOT_SENT;
    branch->rejections += kind == RESULT_REJECTED;
    branch->has_failed_above_tls |=
        kind == RESULT_UNREADABLE || kind == RESULT_REFUSED || kind == RESULT_TIMED_OUT;
    if (kind == RESULT_UNREADABLE && !branch->unconfirmed_copies)
        branch->unconfirmed_copies = 1;
    step->delivery->maybe_received |= result->maybe_received;

    bool is_final = kind == RESULT_ERROR || kind == RESULT_UNSTORABLE || kind == RESULT_REDIRECT ||
                    branch->unconfirmed_copies >= UNCONFIRMED_COPIES_MAX ||
                    branch->rejections >= REJECTIONS_MAX;
    branch_enter(step, branch, is_final ? BRANCH_RULED_OUT : BRANCH_IDLE);
    /* The backoff counts from the start of the attempt. */
    branch->entry.tried_at = step->now;
    branch->entry.retry_at = time_get_max(
        step->now + (step->delivery->route.count > 1 ? FALLBACK_HEAD_START : 0),
        branch->started_at + policy_compute_backoff(branch->failures, &step->context->random));
    branch->retry_after =
        result->retry_after ? step->now + policy_clamp_retry_after(result->retry_after) : 0;
    if (branch->retry_after)
        branch->worker_peer->state->retry_after = branch->retry_after;
}

bool branch_classify_result(const struct branch *branch, const struct attempt_result *result,
                            int64_t now, struct health_event *event)
{
    int64_t sent_at = branch->entry.sent_at ? branch->entry.sent_at : branch->started_at;
    *event = (struct health_event){.began = sent_at,
                                   .is_half_open = branch->role == ROLE_HALF_OPEN,
                                   .is_repeat = branch->has_failed_above_tls,
                                   .call = branch->delivery->hash};
    switch (result->kind) {
    case RESULT_ACCEPTED:
    case RESULT_ERROR:
        event->kind = HEALTH_REPLIED;
        return true;
    case RESULT_REDIRECT:
    case RESULT_REJECTED:
        event->kind = HEALTH_REJECTED;
        return true;
    case RESULT_UNREADABLE:
    case RESULT_REFUSED:
        event->kind = HEALTH_BAD_RESPONSE;
        return true;
    case RESULT_TIMED_OUT:
        event->kind = HEALTH_TIMED_OUT;
        return now - sent_at >= branch->conclusive_after - branch->conclusive_after / 16;
    case RESULT_UNREACHABLE:
        event->kind = HEALTH_CONNECT_FAILED;
        event->began = branch->started_at;
        return true;
    case RESULT_HANDLED_LOCALLY:
    case RESULT_NOT_SENT:
    case RESULT_STORE_DOWN:
    case RESULT_UNSTORABLE:
        break;
    }
    return false;
}
