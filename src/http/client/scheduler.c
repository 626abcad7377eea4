/* Matches requests to connections. No pointer to either is kept across the driver's `flush`. */
#include "http/client/scheduler.h"

constexpr size_t FIRST_DIAL_WINDOW = 4;
constexpr int64_t DIAL_RETRY_DELAY = MILLISECONDS(100);
/* A response or a dial that takes longer is overdue. */
constexpr int64_t PROMPT_TIME = MILLISECONDS(500);
constexpr int64_t POLL_INTERVAL = MILLISECONDS(50);
/* A request waits for a new connection this much longer than a dial usually takes. */
constexpr int64_t FRESH_WAIT_MARGIN = MILLISECONDS(75);
/* How long a request waits for another thread's idle connection before it also dials. */
constexpr int64_t TAKEOVER_TIMEOUT = MILLISECONDS(100);
/* A thread that takes connections over faster than this also dials, until it has enough. */
constexpr int64_t TAKEOVER_INTERVAL = MILLISECONDS(20);
constexpr int64_t TAKEOVER_BURST = SECONDS(1);
/* For this long after a timeout and a prompt response, the server is partly unresponsive. */
constexpr int64_t PARTIAL_OUTAGE_TTL = SECONDS(15);
constexpr int64_t PREEMPTION_AGE = SECONDS(1);
/* Overdue requests are exempt from limits.per_thread up to this multiple of it. */
constexpr size_t EXTRA_FACTOR_MAX = 15;

static struct scheduler_connection *link_get_connection(struct list *link)
{
    return container_of(link, struct scheduler_connection, link);
}

static struct scheduler_request *scheduler_peek(struct scheduler *scheduler, enum queue_class class)
{
    struct queue_item *item = queue_select_next(&scheduler->queue, class);
    return item ? container_of(item, struct scheduler_request, item) : nullptr;
}

static void scheduler_wake_by(struct scheduler *scheduler, int64_t at)
{
    if (at < scheduler->wake_at)
        scheduler->driver->wake(scheduler, scheduler->wake_at = at);
}

static size_t scheduler_get_process_limit(const struct scheduler *scheduler)
{
    size_t limit = scheduler->limits.per_thread * scheduler->limits.thread_count +
                   scheduler->member.share->extra_count;
    return scheduler->limits.max && scheduler->limits.max < limit ? scheduler->limits.max : limit;
}

/*
 * Requests that hang because something behind the server is dead must not use up the connections of
 * the others, so they are exempt from the limits. They are not while the server responds and every
 * response is slow, since it is then overloaded.
 */
static void scheduler_update_extra(struct scheduler *scheduler, int64_t now)
{
    bool is_overloaded = now - scheduler->response_at < PROMPT_TIME &&
                         now - scheduler->prompt_response_at >= PROMPT_TIME;
    size_t max = EXTRA_FACTOR_MAX * scheduler->limits.per_thread;
    size_t count = scheduler->limits.is_elastic && !is_overloaded ? scheduler->overdue_count : 0;
    count = count < max ? count : max;
    scheduler->member.share->extra_count += count - scheduler->extra_count;
    scheduler->extra_count = count;
}

static void request_return_permit(struct scheduler *scheduler, struct scheduler_request *request)
{
    if (request->has_retry_permit)
        scheduler->member.share->retry_count--;
    request->has_retry_permit = false;
}

/* While retries keep timing out, they may use only half of the connections. */
static bool request_acquire_permit(struct scheduler *scheduler, struct scheduler_request *request)
{
    struct share *share = scheduler->member.share;
    size_t limit = share_get_limit(share, scheduler_get_process_limit(scheduler));
    request->has_retry_permit = true;
    if (2 * share->retry_count++ >= limit && !share->answers_retries)
        request_return_permit(scheduler, request);
    return request->has_retry_permit;
}

/* Removes `connection` from `idle` or `busy`, and ends its request. */
static void connection_unlink(struct scheduler *scheduler, struct scheduler_connection *connection)
{
    if (connection->request) {
        request_return_permit(scheduler, connection->request);
        connection->request->connection = nullptr;
        connection->request = nullptr;
        scheduler->busy_count--;
    } else if (!list_is_empty(&connection->link)) {
        atomic_store_explicit(&scheduler->member.idle_count, --scheduler->idle_count,
                              memory_order_relaxed);
    }
    list_remove(&connection->link);
    if (connection->is_overdue && --scheduler->overdue_count < scheduler->extra_count) {
        scheduler->extra_count--;
        scheduler->member.share->extra_count--;
    }
    connection->is_overdue = connection->is_preempted = false;
}

void scheduler_close(struct scheduler *scheduler, struct scheduler_connection *connection)
{
    connection_unlink(scheduler, connection);
    scheduler->driver->close(scheduler, connection);
    share_remove_connection(&scheduler->member);
    if (queue_get_length(&scheduler->queue))
        scheduler_wake_by(scheduler, 0); /* another connection may now be opened */
}

static bool connection_is_usable(struct scheduler *scheduler,
                                 struct scheduler_connection *connection)
{
    const struct share *share = scheduler->member.share;
    return connection->idle_at > share->stale_at &&
           !(connection->only_probed && connection->idle_at < share->probed_at) &&
           scheduler->driver->is_usable(scheduler, connection);
}

/* Returns the most recently used idle connection, the least likely to be stale; or nullptr. */
static struct scheduler_connection *scheduler_find_idle(struct scheduler *scheduler)
{
    while (scheduler->idle_count) {
        struct scheduler_connection *connection = link_get_connection(scheduler->idle.previous);
        if (connection_is_usable(scheduler, connection))
            return connection;
        scheduler_close(scheduler, connection);
    }
    return nullptr;
}

static bool connection_is_surplus(const struct scheduler *scheduler,
                                  const struct scheduler_connection *connection)
{
    size_t count = scheduler->member.share->connection_count;
    return count > scheduler_get_process_limit(scheduler) &&
           (!connection->only_probed || (scheduler->limits.max && count > scheduler->limits.max));
}

static void scheduler_sweep(struct scheduler *scheduler)
{
    LIST_EACH (at, &scheduler->idle)
        if (!connection_is_usable(scheduler, link_get_connection(at)))
            scheduler_close(scheduler, link_get_connection(at));
}

void scheduler_drop_idle(struct scheduler *scheduler, int64_t time)
{
    _Atomic int64_t *stale_at = &scheduler->member.share->stale_at;
    for (int64_t old = *stale_at; old < time;) {
        if (!atomic_compare_exchange_weak(stale_at, &old, time))
            continue;
        scheduler_sweep(scheduler);
        share_notify_holders(&scheduler->member);
        return;
    }
}

static void member_detach(struct share_member *member, struct list *link)
{
    struct scheduler *scheduler = container_of(member, struct scheduler, member);
    connection_unlink(scheduler, link_get_connection(link));
    scheduler->driver->detach(scheduler, link_get_connection(link));
}

/* Gives idle connections to the threads that wait. If requests wait here too, it shares them. */
static void scheduler_offer_idle(struct scheduler *scheduler)
{
    const struct share *share = scheduler->member.share;
    bool has_demand = scheduler->queue.counts[QUEUE_CLASS_ANY] > 0;
    while (has_demand ? share->starved_count : share->waiter_count) {
        struct scheduler_connection *connection = scheduler_find_idle(scheduler);
        if (!connection ||
            !share_give(&scheduler->member, &connection->link, has_demand, member_detach))
            break;
    }
}

static void scheduler_add_idle(struct scheduler *scheduler, struct scheduler_connection *connection)
{
    struct list *before = &scheduler->idle;
    while (before->previous != &scheduler->idle &&
           link_get_connection(before->previous)->idle_at > connection->idle_at)
        before = before->previous;
    list_append(before, &connection->link);
    scheduler->member.idle_count = ++scheduler->idle_count;
}

void scheduler_release(struct scheduler *scheduler, struct scheduler_connection *connection,
                       int64_t now)
{
    connection_unlink(scheduler, connection);
    connection->idle_at = now;
    if (connection->only_probed) { /* it replaces the previous probe's */
        scheduler->member.share->probed_at = now;
        scheduler_sweep(scheduler);
        share_notify_holders(&scheduler->member);
    }
    if (connection_is_surplus(scheduler, connection)) {
        scheduler_close(scheduler, connection);
        return;
    }
    scheduler_add_idle(scheduler, connection);
    scheduler_offer_idle(scheduler);
}

static void request_unlink(struct scheduler *scheduler, struct scheduler_request *request)
{
    if (request->is_queued)
        queue_remove(&scheduler->queue, &request->item);
    else if (request->dial)
        request->dial->probe = nullptr;
    request->is_queued = false;
    request->dial = nullptr;
}

static void connection_assign(struct scheduler *scheduler, struct scheduler_connection *connection,
                              struct scheduler_request *request, int64_t now)
{
    request_unlink(scheduler, request);
    connection_unlink(scheduler, connection);
    list_append(&scheduler->busy, &connection->link);
    scheduler->busy_count++;
    request->connection = connection;
    connection->request = request;
    connection->sent_at = now;
    connection->only_probed &= request->is_probe;
    if (scheduler->check_at == NEVER)
        scheduler_wake_by(scheduler, scheduler->check_at = now + PROMPT_TIME);
}

static void request_enqueue(struct scheduler *scheduler, struct scheduler_request *request,
                            enum queue_class class)
{
    request_unlink(scheduler, request);
    request->is_queued = true;
    queue_add(&scheduler->queue, &request->item, class);
}

/* Lets the requests that were queued by `time` for a new connection take any. */
static void scheduler_downgrade_fresh(struct scheduler *scheduler, int64_t time)
{
    for (struct scheduler_request *request;
         (request = scheduler_peek(scheduler, QUEUE_CLASS_FRESH)) &&
         request->item.queued_at <= time;) {
        request_enqueue(scheduler, request, QUEUE_CLASS_ANY);
        scheduler_wake_by(scheduler, 0);
    }
}

/* Starts a dial in a reserved slot, for `probe` unless that is nullptr. */
static bool scheduler_start_dial(struct scheduler *scheduler, struct scheduler_request *probe,
                                 int64_t now)
{
    struct scheduler_dial *dial = scheduler->driver->dial(scheduler, probe != nullptr);
    if (!dial) {
        share_end_dial(&scheduler->member, false);
        return false;
    }
    *dial = (struct scheduler_dial){
        .started_at = now, .is_for_probe = probe != nullptr, .probe = probe};
    list_append(&scheduler->dials, &dial->link);
    ++*(probe ? &scheduler->probe_dial_count : &scheduler->dial_count);
    if (probe)
        probe->dial = dial;
    return true;
}

static bool scheduler_is_at_thread_limit(const struct scheduler *scheduler)
{
    return scheduler->idle_count + scheduler->busy_count + scheduler->dial_count >=
           scheduler->limits.per_thread + scheduler->extra_count;
}

/* Starts dials for `request_count` requests, as far as the limits allow. */
static void scheduler_dial_for(struct scheduler *scheduler, size_t request_count, int64_t now)
{
    bool waited_for_slot = scheduler->waits_for_slot;
    scheduler->is_limited = scheduler->waits_for_slot = false;
    while (scheduler->dial_count < request_count) {
        scheduler->is_limited = scheduler_is_at_thread_limit(scheduler);
        if (scheduler->is_limited || scheduler->dial_count >= scheduler->dial_window)
            break;
        if (now < scheduler->next_dial_at) {
            scheduler_wake_by(scheduler, scheduler->next_dial_at);
            break;
        }
        if (!share_begin_dial(&scheduler->member, scheduler_get_process_limit(scheduler), true,
                              now)) {
            scheduler->is_limited = scheduler->waits_for_slot = true;
            break;
        }
        if (!scheduler_start_dial(scheduler, nullptr, now)) {
            scheduler->is_resource_exhausted = true;
            scheduler->next_dial_at = now + DIAL_RETRY_DELAY;
        }
    }
    if (waited_for_slot && !scheduler->waits_for_slot)
        share_cancel_wait(&scheduler->member);
    if (scheduler->is_limited && scheduler->dial_count < scheduler->queue.counts[QUEUE_CLASS_FRESH])
        scheduler_downgrade_fresh(scheduler, NEVER);
}

/* Asks the other threads for connections. Returns how many requests need not dial. */
static size_t scheduler_request_takeover(struct scheduler *scheduler, int64_t now)
{
    size_t demand = scheduler->queue.counts[QUEUE_CLASS_ANY];
    bool is_starved = scheduler->busy_count < scheduler->limits.per_thread;
    /* A saturated thread does not repeat its demand, so that saturation needs no lock. */
    if (demand ? scheduler->has_demand && scheduler->is_saturated && !is_starved
               : !scheduler->has_demand)
        return 0;
    scheduler->has_demand = demand > 0;
    scheduler->is_saturated = !is_starved;
    size_t expected_count = share_publish_demand(&scheduler->member, demand, is_starved);
    if (expected_count == 0 || !scheduler->expecting_since)
        scheduler->expecting_since = expected_count ? now : 0;
    if (expected_count == 0 || now >= scheduler->expecting_since + TAKEOVER_TIMEOUT ||
        scheduler->takeovers_paced_until > now + TAKEOVER_BURST)
        return 0;
    scheduler_wake_by(scheduler, scheduler->expecting_since + TAKEOVER_TIMEOUT);
    return expected_count < demand ? expected_count : demand;
}

void scheduler_dispatch(struct scheduler *scheduler, int64_t now)
{
    struct queue *queue = &scheduler->queue;
    if (!queue_get_length(queue) && !queue->counts[QUEUE_CLASS_DEFERRED] &&
        !scheduler->has_demand && !scheduler->waits_for_slot)
        return;
    for (struct scheduler_request *retry;
         (retry = scheduler_peek(scheduler, QUEUE_CLASS_DEFERRED)) &&
         request_acquire_permit(scheduler, retry);)
        request_enqueue(scheduler, retry,
                        retry->prefers_fresh ? QUEUE_CLASS_FRESH : QUEUE_CLASS_ANY);
    /* A server at its limit may leave a dial in its backlog while our idle connections fill it. */
    int64_t fresh_wait = scheduler->member.share->dial_time + FRESH_WAIT_MARGIN;
    scheduler_downgrade_fresh(scheduler, now - time_get_min(fresh_wait, PROMPT_TIME));
    for (;;) {
        scheduler->driver->flush(scheduler);
        struct scheduler_connection *connection =
            queue->counts[QUEUE_CLASS_ANY] ? scheduler_find_idle(scheduler) : nullptr;
        if (!connection)
            break;
        connection_assign(scheduler, connection, scheduler_peek(scheduler, QUEUE_CLASS_ANY), now);
        scheduler->driver->send(scheduler, connection);
    }
    scheduler_dial_for(scheduler,
                       queue_get_length(queue) - scheduler_request_takeover(scheduler, now), now);
    scheduler_offer_idle(scheduler);
    /* Nothing reports a free permit, a higher limit or an overdue dial. */
    if (queue->counts[QUEUE_CLASS_DEFERRED] || queue->counts[QUEUE_CLASS_FRESH])
        scheduler_wake_by(scheduler, now + POLL_INTERVAL);
    else if (scheduler->is_limited)
        scheduler_wake_by(scheduler, now + SHARE_EXPLORE_INTERVAL);
}

bool scheduler_submit(struct scheduler *scheduler, struct scheduler_request *request, int64_t now)
{
    /* Else each retry could dial beyond the limit, and fail beside an idle connection. */
    if (request->prefers_fresh && share_refuses_after_handshake(scheduler->member.share, now))
        request->prefers_fresh = false;
    enum queue_class class = request->prefers_fresh ? QUEUE_CLASS_FRESH : QUEUE_CLASS_ANY;
    request->item.queued_at = now;
    if (request->is_probe) {
        size_t limit = scheduler->limits.max ? scheduler->limits.max : SIZE_MAX;
        if (share_begin_dial(&scheduler->member, limit, false, now))
            return scheduler_start_dial(scheduler, request, now);
        class = QUEUE_CLASS_ANY;
    } else if (request->is_retry && (scheduler->queue.counts[QUEUE_CLASS_DEFERRED] ||
                                     !request_acquire_permit(scheduler, request))) {
        class = QUEUE_CLASS_DEFERRED;
    }
    struct scheduler_connection *connection =
        class == QUEUE_CLASS_ANY && !scheduler->queue.counts[class] ? scheduler_find_idle(scheduler)
                                                                    : nullptr;
    if (connection) {
        connection_assign(scheduler, connection, request, now);
        scheduler->driver->send(scheduler, connection);
    } else {
        request_enqueue(scheduler, request, class);
        scheduler_wake_by(scheduler, 0);
    }
    return true;
}

void scheduler_cancel(struct scheduler *scheduler, struct scheduler_request *request)
{
    if (request->connection)
        scheduler_close(scheduler, request->connection);
    request_unlink(scheduler, request);
    request_return_permit(scheduler, request);
}

void scheduler_remove_queued(struct scheduler *scheduler, bool only_fresh, struct list *removed)
{
    for (struct scheduler_request *request;
         (request = scheduler_peek(scheduler, QUEUE_CLASS_FRESH)) ||
         (!only_fresh && ((request = scheduler_peek(scheduler, QUEUE_CLASS_ANY)) ||
                          (request = scheduler_peek(scheduler, QUEUE_CLASS_DEFERRED))));) {
        scheduler_cancel(scheduler, request);
        list_append(removed, &request->item.link);
    }
}

/* Returns the number of dials that remain in the process. */
static size_t scheduler_remove_dial(struct scheduler *scheduler, struct scheduler_dial *dial,
                                    bool connected)
{
    --*(dial->is_for_probe ? &scheduler->probe_dial_count : &scheduler->dial_count);
    list_remove(&dial->link);
    return share_end_dial(&scheduler->member, connected);
}

void scheduler_add_connection(struct scheduler *scheduler, struct scheduler_dial *dial,
                              struct scheduler_connection *connection, bool is_usable, int64_t now)
{
    struct share *share = scheduler->member.share;
    int64_t dial_time_max = share->dial_time ? share->dial_time + share->dial_time / 8 : NEVER;
    share->dial_time = time_get_min(now - dial->started_at, dial_time_max);
    share->accepted_at = now;
    scheduler_remove_dial(scheduler, dial, true);
    if (scheduler->dial_window < scheduler->limits.per_thread)
        scheduler->dial_window *= 2;
    scheduler->next_dial_at = 0;
    scheduler->is_resource_exhausted = false;
    list_init(&connection->link);
    connection->only_probed = dial->is_for_probe;
    struct scheduler_request *request = dial->probe;
    if (!dial->is_for_probe && is_usable &&
        !(request = scheduler_peek(scheduler, QUEUE_CLASS_FRESH)))
        request = scheduler_peek(scheduler, QUEUE_CLASS_ANY);
    if (request)
        connection_assign(scheduler, connection, request, now);
}

void scheduler_fail_dial(struct scheduler *scheduler, struct scheduler_dial *dial,
                         enum dial_failure failure, int64_t now, struct list *failed)
{
    struct share *share = scheduler->member.share;
    struct scheduler_request *probe = dial->probe;
    bool is_at_limit =
        failure == DIAL_FAILURE_REFUSED && share_record_refusal(share, dial->started_at, now);
    size_t other_dial_count = scheduler_remove_dial(scheduler, dial, false);
    if (is_at_limit || dial->started_at > scheduler->next_dial_at + PROMPT_TIME)
        scheduler->failing_since = dial->started_at;
    /* The server may have refused this dial because it has accepted another that is not ready. */
    bool awaits_others = failure == DIAL_FAILURE_REFUSED && other_dial_count &&
                         now < scheduler->failing_since + PROMPT_TIME;
    if (probe && (is_at_limit || awaits_others)) {
        request_enqueue(scheduler, probe, QUEUE_CLASS_ANY);
    } else if (probe) {
        request_unlink(scheduler, probe);
        list_append(failed, &probe->item.link);
    }
    if (dial->is_for_probe)
        return;
    scheduler->dial_window = 1;
    scheduler->next_dial_at = now + DIAL_RETRY_DELAY;
    scheduler->is_resource_exhausted = failure == DIAL_FAILURE_LOCAL;
    if (is_at_limit)
        scheduler_downgrade_fresh(scheduler, NEVER);
    else if (failure != DIAL_FAILURE_LOCAL && scheduler->dial_count == 0 && !awaits_others)
        scheduler_remove_queued(scheduler, share->connection_count > 0, failed);
}

bool scheduler_record_end(struct scheduler *scheduler, struct scheduler_connection *connection,
                          enum exchange_end end, int64_t now)
{
    struct share *share = scheduler->member.share;
    struct scheduler_request *request = connection->request;
    if (end == EXCHANGE_END_RESPONSE) {
        bool is_prompt = now - connection->sent_at < PROMPT_TIME;
        if (!connection->has_response)
            share_record_acceptance(share, now);
        connection->has_response = true;
        if (request->is_retry && is_prompt)
            share->answers_retries = true;
        if (!request->is_retry)
            scheduler->response_at = now;
        if (is_prompt)
            scheduler->prompt_response_at = now;
        if (is_prompt && now - share->prompt_response_at > PROMPT_TIME)
            share->prompt_response_at = now;
        return false;
    }
    if (end == EXCHANGE_END_TIMEOUT && !connection->is_preempted) {
        share->answers_retries = false;
        share->timed_out_at = now;
    }
    if (end == EXCHANGE_END_CLOSED && !connection->has_response &&
        share_record_refusal(share, 0, now)) {
        request->prefers_fresh = false;
        return true;
    }
    /* Connections that were idle at the same time are probably broken too. */
    scheduler_drop_idle(scheduler, connection->sent_at);
    request->prefers_fresh = true;
    return end == EXCHANGE_END_CLOSED && connection->idle_at; /* closed just as it was reused */
}

/*
 * Marks the requests that have become overdue. If one is on a connection that a firewall may have
 * forgotten, the connections that have been idle as long are dropped before they delay others.
 */
static void scheduler_check_busy(struct scheduler *scheduler, int64_t now)
{
    int64_t stale_at = 0;
    scheduler->check_at = NEVER;
    LIST_EACH (at, &scheduler->busy) {
        struct scheduler_connection *connection = link_get_connection(at);
        if (connection->is_overdue)
            continue;
        if (now < connection->sent_at + PROMPT_TIME) {
            scheduler->check_at =
                time_get_max(connection->sent_at + PROMPT_TIME, now + POLL_INTERVAL);
            break;
        }
        connection->is_overdue = true;
        scheduler->overdue_count++;
        if (!connection->has_response) /* a server would have closed an excess one by now */
            share_record_acceptance(scheduler->member.share, now);
        if (connection->idle_at && (connection->sent_at - connection->idle_at >= PROMPT_TIME ||
                                    scheduler->response_at <= connection->sent_at))
            stale_at = connection->sent_at;
    }
    scheduler_drop_idle(scheduler, stale_at);
}

/*
 * At a limit that exempts nothing, the first attempts that a partly unresponsive server leaves
 * unanswered time out early while others wait. Their retries are never preempted.
 */
static void scheduler_preempt_overdue(struct scheduler *scheduler, int64_t now)
{
    struct share *share = scheduler->member.share;
    int64_t evidence_at = time_get_min(share->timed_out_at, share->prompt_response_at);
    if (!evidence_at || now >= evidence_at + PARTIAL_OUTAGE_TTL)
        return;
    scheduler_wake_by(scheduler, now + SHARE_EXPLORE_INTERVAL);
    size_t limit = share_get_limit(share, scheduler->limits.max ? scheduler->limits.max : SIZE_MAX);
    if (!share->waiter_count || (share->connection_count < limit &&
                                 (scheduler->limits.is_elastic || !scheduler->is_limited)))
        return;
    LIST_EACH (at, &scheduler->busy) {
        struct scheduler_connection *connection = link_get_connection(at);
        if (now < connection->sent_at + PREEMPTION_AGE)
            break;
        const struct scheduler_request *request = connection->request;
        connection->is_preempted =
            !request->is_retry && !request->is_probe && now < request->preemptible_until;
        if (connection->is_preempted)
            scheduler->driver->expire(scheduler, connection);
    }
}

void scheduler_run(struct scheduler *scheduler, int64_t now)
{
    scheduler->wake_at = NEVER;
    if (now >= scheduler->check_at)
        scheduler_check_busy(scheduler, now);
    if (scheduler->overdue_count)
        scheduler_update_extra(scheduler, now);
    scheduler_dispatch(scheduler, now);
    if (scheduler->overdue_count)
        scheduler_preempt_overdue(scheduler, now);
    scheduler_wake_by(scheduler, scheduler->check_at);
}

void scheduler_receive(struct scheduler *scheduler, int64_t now)
{
    struct list received;
    list_init(&received);
    share_receive(&scheduler->member, &received);
    LIST_EACH (at, &received) {
        list_remove(at);
        scheduler->driver->attach(scheduler, link_get_connection(at));
        scheduler_add_idle(scheduler, link_get_connection(at));
        scheduler->expecting_since = 0;
        scheduler->takeovers_paced_until =
            time_get_min(time_get_max(scheduler->takeovers_paced_until, now) + TAKEOVER_INTERVAL,
                         now + 2 * TAKEOVER_BURST);
    }
    scheduler->is_saturated = false;
    scheduler_sweep(scheduler);
    scheduler_dispatch(scheduler, now);
    scheduler_offer_idle(scheduler);
    if (scheduler->idle_count == 0 && scheduler->member.share->waiter_count)
        share_notify_waiters(&scheduler->member);
}

static void member_notify(struct share_member *member)
{
    struct scheduler *scheduler = container_of(member, struct scheduler, member);
    scheduler->driver->notify(scheduler);
}

void scheduler_init(struct scheduler *scheduler, const struct scheduler_driver *driver,
                    struct share *share)
{
    *scheduler = (struct scheduler){
        .driver = driver, .dial_window = FIRST_DIAL_WINDOW, .wake_at = NEVER, .check_at = NEVER};
    queue_init(&scheduler->queue);
    list_init(&scheduler->idle);
    list_init(&scheduler->busy);
    list_init(&scheduler->dials);
    share_join(share, &scheduler->member, member_notify);
}

void scheduler_configure(struct scheduler *scheduler, const struct scheduler_limits *limits)
{
    scheduler->limits = *limits;
    scheduler_sweep(scheduler);
    LIST_EACH (at, &scheduler->idle)
        if (connection_is_surplus(scheduler, link_get_connection(at)))
            scheduler_close(scheduler, link_get_connection(at));
    scheduler_wake_by(scheduler, 0);
}

void scheduler_free(struct scheduler *scheduler)
{
    scheduler_offer_idle(scheduler);
    while (scheduler->idle_count)
        scheduler_close(scheduler, link_get_connection(scheduler->idle.next));
    share_leave(&scheduler->member);
    LIST_EACH (at, &scheduler->member.inbox) {
        list_remove(at);
        scheduler->driver->attach(scheduler, link_get_connection(at));
        scheduler_close(scheduler, link_get_connection(at));
    }
}
