/* The effect of each event on a delivery, and its outcome. */
#include "delivery/delivery.h"

#include "delivery/plan.h"
#include "delivery/record.h"

/* After a reload that changes a peer's URI, an attempt of this age is cancelled. */
constexpr int64_t MOVED_PEER_TIMEOUT = SECONDS(1);

/* How long a failure waits for the spool, before the sender gets it in place of an EDR. */
constexpr int64_t SPOOL_TIMEOUT = SECONDS(1);

static bool delivery_is_open(const struct delivery *delivery)
{
    return delivery->state < DELIVERY_CLOSING;
}

static bool delivery_has_attempt(const struct delivery *delivery)
{
    for (const struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch_is_in_flight(branch))
            return true;
    return false;
}

static void step_set_timer(struct step *step, int64_t at)
{
    if (at != step->delivery->timer_at)
        step_add(step, ACTION_SET_TIMER, nullptr)->at = at;
    step->delivery->timer_at = at;
}

static void delivery_set_route(struct step *step, const struct route_result *route)
{
    step->delivery->route.count = route->count;
    memcpy(step->delivery->route.candidates, route->candidates,
           route->count * sizeof *route->candidates);
}

/* Returns whether `branch` is for a candidate of the first rank. */
static bool branch_is_best(const struct step *step, const struct branch *branch)
{
    const struct route_result *route = &step->delivery->route;
    for (size_t i = 0; i < route->count && route->candidates[i].rank == route->candidates[0].rank;
         i++)
        if (step_get_worker_peer(step, i) == branch->worker_peer)
            return true;
    return false;
}

/*
 * Stops `branch` before its call is sent. The cancelled attempt yields no result, so if the peer
 * has not replied since the attempt started, a probe is scheduled.
 */
static void branch_withdraw(struct step *step, struct branch *branch)
{
    if (branch->state == BRANCH_QUEUED) {
        branch->withdrawn = true;
        branch->was_late = step->now >= branch->overdue_at;
        if (!branch->reason[0])
            span_copy(SPAN("no connection to it was ready in time"), branch->reason,
                      sizeof branch->reason);
        if (worker_peer_get_health(branch->worker_peer)->good_at < branch->started_at &&
            !branch->worker_peer->probes) {
            branch->worker_peer->probe_due = step->now;
            context_schedule_peer(step->context, branch->worker_peer);
        }
    }
    branch_stop(step, branch);
}

/* Stops the unsent branches, and returns the parameters of the new ACTION_END. */
static struct end_params *delivery_end(struct step *step, enum end_kind kind, struct branch *branch,
                                       const char *reason)
{
    struct delivery *delivery = step->delivery;
    for (struct branch *other = delivery->branches; other; other = other->next) {
        if (other->state != BRANCH_SENT)
            branch_withdraw(step, other);
        else if (!other->reason[0])
            span_copy(SPAN("it had not answered when another peer took the call"), other->reason,
                      sizeof other->reason);
    }
    step_set_timer(step, NEVER);
    delivery->state = DELIVERY_LINGERING;
    struct end_params *params = &step_add(step, ACTION_END, branch)->end;
    *params = (struct end_params){.kind = kind, .reason = reason};
    return params;
}

/* Returns the first branch whose peer has delivery = both and can pull the call, or nullptr. */
static struct branch *delivery_find_stored(const struct delivery *delivery)
{
    struct branch *branch = delivery->branches;
    while (branch && !(branch->is_stored && branch->is_candidate && branch->worker_peer->peer &&
                       branch->worker_peer->peer->stores_calls))
        branch = branch->next;
    return branch;
}

static void delivery_acknowledge(struct step *step)
{
    step_add(step, ACTION_ACKNOWLEDGE, step->delivery->receipt_branch);
    step->delivery->acknowledged = true;
}

static void delivery_request_spool(struct step *step)
{
    if (!step->delivery->spool_requested)
        step_add(step, ACTION_SPOOL, nullptr);
    step->delivery->spool_requested = true;
}

/*
 * With ACKNOWLEDGE_WHEN_SPOOLED the sender sees what it would with ACKNOWLEDGE_AT_ONCE: an EDR, and
 * then a post about the failure. Returns true while that EDR waits for the spool.
 */
static bool delivery_defer_failure(struct step *step)
{
    struct delivery *delivery = step->delivery;
    if (delivery->acknowledged || step->context->policy.acknowledge != ACKNOWLEDGE_WHEN_SPOOLED ||
        !delivery->receipt_branch || !delivery->receipt_branch->worker_peer->peer)
        return false;
    if (step_is_spooled(step)) {
        delivery_acknowledge(step);
        return false;
    }
    if (!delivery->spool_timeout_at)
        delivery->spool_timeout_at = step->now + SPOOL_TIMEOUT;
    if (delivery->spool_failed || step->now >= delivery->spool_timeout_at)
        return false;
    delivery_request_spool(step);
    step_set_timer(step, delivery->spool_timeout_at);
    return true;
}

/* Ends a delivery in which no attempt succeeded. It has not failed if a PSAP can pull the call. */
static void delivery_fail(struct step *step)
{
    struct delivery *delivery = step->delivery;
    struct branch *failed_branch = delivery->last_tried ? delivery->last_tried : delivery->branches;
    struct branch *stored_branch = delivery_find_stored(delivery);
    if ((delivery->error_from || !stored_branch) && delivery_defer_failure(step))
        return;
    if (delivery->error_from)
        delivery_end(step, END_IN_ERROR, delivery->error_from, nullptr);
    else if (stored_branch)
        delivery_end(step, END_STORED, stored_branch, nullptr);
    else
        delivery_end(step, END_UNDELIVERABLE, failed_branch, delivery->close_reason);
}

/* Prevents new attempts. Sent ones may still succeed, and so may queued ones if `keeps_queued`. */
static void delivery_close(struct step *step, const char *reason, bool keeps_queued)
{
    struct delivery *delivery = step->delivery;
    delivery->state = DELIVERY_CLOSING;
    delivery->close_reason = reason;
    step->context->queries.stop_joins(step->context->driver, delivery);
    for (struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch->state != BRANCH_SENT && !(keeps_queued && branch->state == BRANCH_QUEUED))
            branch_stop(step, branch);
    step_set_timer(step, NEVER);
}

/* Returns whether a healthy peer is likely to reply before the driver would spool the call. */
static bool delivery_expects_prompt_reply(const struct step *step)
{
    int64_t delay = step->context->queries.get_spool_delay(step->context->driver);
    for (const struct branch *branch = step->delivery->branches; branch; branch = branch->next) {
        const struct worker_peer *peer = branch->worker_peer;
        if ((branch_is_in_flight(branch) || branch->state == BRANCH_BACKLOGGED) &&
            branch->role == ROLE_NORMAL && !branch->failures &&
            peer->health.times.median <= delay &&
            (!peer->silent_since || step->now - peer->silent_since <= delay))
            return true;
    }
    return false;
}

/*
 * Acknowledges a call that is in flight or waiting, if the policy allows that. A call that only a
 * PSAP that pulls can take is not acknowledged before it is stored.
 */
static void delivery_acknowledge_early(struct step *step)
{
    struct delivery *delivery = step->delivery;
    struct branch *named = nullptr, *unstored = nullptr;
    for (struct branch *branch = delivery->branches; branch; branch = branch->next) {
        if (branch->entry.state == QUEUE_OUTSIDE || !branch->is_candidate)
            continue;
        if (branch->worker_peer->peer->pulls && branch->state == BRANCH_WAITING && branch->failures)
            unstored = branch;
        else if (!named || branch_is_in_flight(branch))
            named = branch;
    }
    /* The only attempt is at a peer that a reload has removed. */
    if (!named && !unstored && delivery->route.count)
        named = branch_get(step, 0);
    if (!named && unstored && !delivery_has_attempt(delivery)) {
        delivery_end(step, END_BUSY, unstored, unstored->reason);
    } else if (named && !named->worker_peer->peer->pulls) {
        enum acknowledge_mode mode = step->context->policy.acknowledge;
        delivery->receipt_branch = named;
        if (mode == ACKNOWLEDGE_AT_ONCE ||
            (mode == ACKNOWLEDGE_WHEN_SPOOLED && step_is_spooled(step)))
            delivery_acknowledge(step);
        else if (mode == ACKNOWLEDGE_WHEN_SPOOLED && !delivery_expects_prompt_reply(step))
            delivery_request_spool(step);
        if (IS_INJECTED(&step->context->policy, INJECT_EARLY_RECEIPT) && !delivery->acknowledged &&
            delivery->spool_requested)
            delivery_acknowledge(step);
    }
}

static bool branch_has_moved(const struct branch *branch)
{
    return branch->revision != branch->worker_peer->revision && branch->is_candidate;
}

/*
 * Clears the failures of `branch`, whose peer has a new URI, and returns NEVER. While an attempt at
 * the old URI is younger than MOVED_PEER_TIMEOUT, returns the time at which to call again instead.
 */
static int64_t branch_reset(struct step *step, struct branch *branch)
{
    int64_t timeout_at = branch->stores ? NEVER : branch->entry.sent_at + MOVED_PEER_TIMEOUT;
    if (branch->state == BRANCH_SENT && step->now < timeout_at)
        return timeout_at;
    branch_stop(step, branch);
    branch->state = BRANCH_IDLE;
    branch->revision = branch->worker_peer->revision;
    branch->refused = branch->withdrawn = branch->was_late = branch->has_failed_above_tls = false;
    branch->timeouts = branch->rejections = branch->unconfirmed_copies = 0;
    branch->entry.tried_at = branch->retry_after = branch->chosen_at = 0;
    return NEVER;
}

static void delivery_plan(struct step *step)
{
    struct delivery *delivery = step->delivery;
    int64_t wake = NEVER, reset_at = NEVER;
    if (step->now >= delivery->deadline) {
        delivery_close(step, "No next hop took the message before the deadline", true);
        return;
    }
    for (struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch_has_moved(branch))
            reset_at = time_get_min(reset_at, branch_reset(step, branch));
    switch (plan_make(step, delivery->state == DELIVERY_NEW, &wake)) {
    case PLAN_NO_CAPACITY:
        delivery_end(step, END_BUSY, branch_get(step, 0), "the queue for the next hop is full");
        break;
    case PLAN_EXHAUSTED:
        /* The store's reason, such as a missing caller id, is one that the AP can act on. */
        delivery_close(step,
                       delivery->last_tried && delivery->last_tried->stores
                           ? delivery->last_tried->reason
                           : "No next hop can take the message",
                       true);
        break;
    case PLAN_CONTINUES:
        delivery->state = delivery_has_attempt(delivery) ? DELIVERY_SENDING : DELIVERY_WAITING;
        step_set_timer(step, time_get_min(wake, reset_at));
        if (!delivery->acknowledged)
            delivery_acknowledge_early(step);
        break;
    }
}

/* This node replies to a Discovery for a proxied peer, so that peer's health is irrelevant. */
static bool delivery_end_if_discovery(struct step *step, const struct route_result *route)
{
    const struct peer *best = &step->context->table->node->peers[route->candidates[0].peer];
    if (!peer_is_proxied(best))
        return false;
    step->delivery->route = *route;
    if (!step_is_discovery(step, best))
        return false;
    delivery_end(step, END_DISCOVERY, branch_get(step, 0), nullptr);
    return true;
}

static void delivery_on_started(struct step *step, const struct delivery_event *event)
{
    struct delivery *delivery = step->delivery;
    int64_t time = step->context->policy.deadline;
    delivery->deadline = step->now + time;
    delivery->last_third = delivery->deadline - time / 3;
    delivery->timer_at = NEVER;
    if (!event->record && delivery_end_if_discovery(step, event->route))
        return;
    delivery_set_route(step, event->route);
    if (event->record) {
        delivery_restore(step, event->record);
        delivery->state = DELIVERY_WAITING;
        if (delivery->route.count == 0)
            delivery_close(step, event->reason, false);
    }
}

/*
 * A call that is queued at several peers goes to the first that is ready. A peer that has failed
 * it does not withdraw it from the others, or it might never reach the front of a long queue.
 */
static void delivery_on_sent(struct step *step, struct branch *branch)
{
    branch_mark_sent(step, branch);
    for (struct branch *other = step->delivery->branches; other; other = other->next)
        if (branch->role == ROLE_NORMAL && !branch->failures &&
            (other->state == BRANCH_QUEUED || other->state == BRANCH_BACKLOGGED))
            branch_withdraw(step, other);
}

static void delivery_on_result(struct step *step, struct branch *branch,
                               const struct attempt_result *result)
{
    struct delivery *delivery = step->delivery;
    bool accepted = result->kind == RESULT_ACCEPTED || result->kind == RESULT_HANDLED_LOCALLY;
    branch_count_resends(branch, result->sends);
    if (accepted)
        branch_enter(step, branch, BRANCH_RULED_OUT);
    else
        branch_record_failure(step, branch, result);
    if (delivery->state == DELIVERY_LINGERING)
        return;

    bool final_errors = IS_INJECTED(&step->context->policy, INJECT_FINAL_ERRORS);
    if (accepted) {
        enum end_kind kind = branch->stores ? END_STORED : END_DELIVERED;
        delivery_end(step, branch->is_discovery ? END_DISCOVERY : kind, branch, nullptr)
            ->by_attempt = true;
    } else if (!branch->is_candidate || branch_has_moved(branch)) {
        return; /* a result from a URI that is no longer configured has no effect */
    } else if (result->kind == RESULT_ERROR && !delivery->error_from &&
               (branch_is_best(step, branch) || final_errors)) {
        delivery->error_from = branch;
        step_add(step, ACTION_KEEP_ERROR, branch);
        if (final_errors)
            delivery_close(step, "The next hop answered with an error", false);
    }
}

static void delivery_on_grant(struct step *step, struct branch *branch)
{
    if (branch->state != BRANCH_SENT) {
        if (step->now < step->delivery->deadline)
            plan_use_grant(step, branch);
        return;
    }
    /* The peer has recovered without responding to this attempt, so the call is sent again. */
    if (!delivery_is_open(step->delivery) || !branch->is_candidate || branch->unconfirmed_copies)
        return;
    step_add(step, ACTION_CANCEL, branch);
    branch_record_failure(step, branch,
                          &(struct attempt_result){.kind = RESULT_REFUSED,
                                                   .maybe_received = true,
                                                   .reason = "it came back without answering"});
    branch->entry.tried_at = branch->started_at;
}

static void delivery_on_timer(struct step *step)
{
    step->delivery->timer_at = NEVER;
    for (struct branch *branch = step->delivery->branches; branch; branch = branch->next) {
        branch_postpone_hedge(step, branch, 0);
        /* The wait in a backlog does not start again if the peer goes down and recovers. */
        if (branch->state == BRANCH_BACKLOGGED &&
            step->now >= time_get_max(branch->entry.latest, branch->entry.not_before))
            delivery_on_grant(step, branch);
    }
}

static void delivery_on_rerouted(struct step *step, const struct delivery_event *event)
{
    struct delivery *delivery = step->delivery;
    delivery_set_route(step, event->route);
    for (struct branch *branch = delivery->branches; branch; branch = branch->next) {
        branch->is_candidate = false;
        for (size_t index = 0; index < delivery->route.count; index++) {
            if (step_get_worker_peer(step, index) == branch->worker_peer) {
                branch->is_candidate = true;
                branch->candidate = delivery->route.candidates[index];
            }
        }
        /* The reload may have changed whether the peer is proxied. */
        if (branch_is_in_flight(branch) && branch->worker_peer->peer)
            branch->is_discovery = step_is_discovery(step, branch->worker_peer->peer);
        /* A backlogged branch is selected again, since the new route may have a better peer. */
        bool outdated = !branch->is_candidate || branch_has_moved(branch);
        if (branch->state == BRANCH_BACKLOGGED || (outdated && branch->state != BRANCH_SENT))
            branch_stop(step, branch);
    }
    if (delivery->error_from &&
        (branch_has_moved(delivery->error_from) || !branch_is_best(step, delivery->error_from)))
        delivery->error_from = nullptr;
    if (delivery->route.count == 0 && delivery_is_open(delivery))
        delivery_close(step, event->reason, false);
}

/*
 * An AP serves only the first node that posts capabilities. They are posted before the outcome only
 * if no other node is likely to get the call; a default ASP or PSP would route it back here.
 */
static void delivery_on_stored(struct step *step, const struct peer_state *peer)
{
    struct delivery *delivery = step->delivery;
    struct branch *stored = nullptr;
    bool may_leave_node = false;
    for (size_t index = 0; index < delivery->route.count; index++) {
        const struct worker_peer *candidate = step_get_worker_peer(step, index);
        if (candidate->state == peer)
            stored = branch_get(step, index);
        else if (!peer_is_proxied(candidate->peer) &&
                 !delivery->route.candidates[index].is_last_resort)
            may_leave_node |= candidate->peer->type == ENTITY_PSAP ||
                              delivery->route.candidates[index].by != ROUTE_BY_DEFAULT;
    }
    for (struct branch *branch = delivery->branches; branch; branch = branch->next)
        branch->is_stored |= branch->worker_peer->state == peer;
    if (stored && !may_leave_node && delivery_is_open(delivery))
        step_add(step, ACTION_POST_CAPABILITIES, stored);
}

/* Leaves the call to the next process, if the handover mode selects it. */
static void delivery_hand_over(struct step *step)
{
    struct delivery *delivery = step->delivery;
    if (delivery->state >= DELIVERY_LINGERING || !delivery->acknowledged || !step_is_spooled(step))
        return;
    for (const struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch->state == BRANCH_SENT &&
            (branch->stores || step->context->handover != HANDOVER_ALL))
            return;
    for (struct branch *branch = delivery->branches; branch; branch = branch->next)
        branch_stop(step, branch);
    delivery_end(step, END_HANDED_OVER, nullptr, nullptr);
}

/* A joined copy that got an EDR is owed a whole deadline. This extends the deadline only once. */
static void delivery_extend_deadline(struct step *step)
{
    struct delivery *delivery = step->delivery;
    int64_t joined_at = step->context->queries.stop_joins(step->context->driver, delivery);
    if (joined_at && delivery->acknowledged)
        delivery->deadline =
            time_get_max(delivery->deadline, joined_at + step->context->policy.deadline);
}

static void delivery_on_drain(struct step *step)
{
    if (step->delivery->state != DELIVERY_LINGERING)
        return;
    for (struct branch *branch = step->delivery->branches; branch; branch = branch->next)
        if (!branch->stores)
            branch_stop(step, branch);
}

void delivery_step(struct step *step, const struct delivery_event *event)
{
    struct delivery *delivery = step->delivery;
    if (step->now >= delivery->deadline && delivery->state != DELIVERY_NEW &&
        delivery_is_open(delivery))
        delivery_extend_deadline(step);
    switch (event->kind) {
    case EVENT_STARTED:
        delivery_on_started(step, event);
        break;
    case EVENT_SENT:
        delivery_on_sent(step, event->branch);
        if (delivery->branch_count == 1 && event->branch->overdue_at <= delivery->timer_at)
            return; /* the common case: the plan is unchanged */
        break;
    case EVENT_RESULT:
        delivery_on_result(step, event->branch, event->result);
        break;
    case EVENT_TIMER:
        delivery_on_timer(step);
        break;
    case EVENT_GRANT:
        delivery_on_grant(step, event->branch);
        break;
    case EVENT_REROUTED:
        delivery_on_rerouted(step, event);
        break;
    case EVENT_SPOOLED:
    case EVENT_SPOOL_FAILED:
        delivery->spool_failed = event->kind == EVENT_SPOOL_FAILED;
        break;
    case EVENT_STORED:
        if (delivery->state < DELIVERY_LINGERING)
            delivery_on_stored(step, event->peer);
        return; /* the plan is unchanged */
    case EVENT_DRAIN:
        delivery_on_drain(step);
        break;
    }
    if (delivery_is_open(delivery))
        delivery_plan(step);
    if (delivery->state == DELIVERY_CLOSING && delivery_has_attempt(delivery) &&
        !delivery->acknowledged)
        delivery_acknowledge_early(step);
    if (delivery->state == DELIVERY_CLOSING && !delivery_has_attempt(delivery))
        delivery_fail(step);
    if (step->context->handover != HANDOVER_NONE)
        delivery_hand_over(step);
    if (delivery->state == DELIVERY_LINGERING && !delivery_has_attempt(delivery))
        delivery->state = DELIVERY_DONE;
}
