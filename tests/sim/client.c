/* Drives the real pool scheduler with simulated dials and connections, and checks their use. */
#include "client.h"

#include "arena.h"
#include "random.h"

/* How long a call may wait while its process has an idle connection to its peer. */
constexpr int64_t TAKEOVER_TIME_MAX = MILLISECONDS(1);
constexpr int64_t FRESH_WAIT_MAX = MILLISECONDS(600); /* if it prefers a new one */
/* A call that is unanswered for this long proves that a firewall has forgotten its connection. */
constexpr int64_t SILENCE_MAX = SECONDS(1);

/* The connections of one process to one peer, counted independently of the scheduler. */
struct link_state {
    struct share share;
    struct list backlog;     /* dials that the host has not accepted, because of its limit */
    unsigned accepted_count; /* connections and dials that count against that limit */
    unsigned idle_count;
    int64_t idle_since;   /* idle_count has been above 0 since then, by the node's clock */
    int64_t forgotten_at; /* when a call proved that connections were forgotten; or NEVER */
};

struct pool {
    struct scheduler scheduler;
    struct pool *next;
    struct link *link;
    struct link_state *state;
    struct worker *worker;
    struct host *to;
    struct list sent; /* requests whose on_sent is pending */
    bool saturated;
    struct timer wake, notification, flush;
};

struct connection {
    struct scheduler_connection scheduled;
    struct scheduler_dial dial;
    struct list backlog_link;
    struct pool *pool;
    struct timer timer; /* ends the dial, or closes the idle connection */
    int64_t idle_since; /* global time; 0 unless it is idle */
    bool is_accepted, succeeds;
};

static struct pool *scheduler_get_pool(struct scheduler *scheduler)
{
    return container_of(scheduler, struct pool, scheduler);
}

static int64_t pool_get_now(const struct pool *pool)
{
    return worker_get_now(pool->worker);
}

static void pool_report_violation(const struct pool *pool, const struct request *request,
                                  const char *text)
{
    history_report_violation(&pool->to->simulation->history, "connections",
                             request && request->attempt ? request->attempt->leg : nullptr,
                             "at %.3f, %s %s", to_scenario_seconds(timeline_now), text,
                             pool->to->plan->name);
}

static void pool_record_saturation(struct pool *pool)
{
    const struct scheduler *scheduler = &pool->scheduler;
    struct link *link = pool->link;
    unsigned limit = pool->to->plan->connection_limit;
    bool is_full = scheduler->is_limited || (limit && pool->state->accepted_count >= limit);
    bool saturated = scheduler->queue.counts[QUEUE_CLASS_DEFERRED] ||
                     (is_full && queue_get_length(&scheduler->queue) && !pool->state->idle_count);
    if (saturated && !pool->saturated && link->saturated_pools++ == 0)
        periods_add(&link->saturated, timeline_now, NEVER);
    else if (!saturated && pool->saturated && --link->saturated_pools == 0)
        link->saturated.at[link->saturated.count - 1].to = timeline_now;
    pool->saturated = saturated;
}

static void pool_dispatch(struct pool *pool)
{
    scheduler_dispatch(&pool->scheduler, pool_get_now(pool));
    pool_record_saturation(pool);
}

static void request_check_wait(const struct request *request)
{
    const struct scheduler_request *scheduled = &request->scheduled;
    const struct link_state *state = request->pool->state;
    int64_t since = time_get_max(scheduled->item.queued_at, state->idle_since);
    if (request->is_waiting && state->idle_count && !scheduled->is_probe && !scheduled->is_retry &&
        pool_get_now(request->pool) - since >
            (scheduled->prefers_fresh ? FRESH_WAIT_MAX : TAKEOVER_TIME_MAX))
        pool_report_violation(request->pool, request,
                              "it had waited despite an idle connection to");
}

/* Closes the connection of `request`, unless it was released. */
void client_abort(struct request *request)
{
    request_check_wait(request);
    request->is_waiting = false;
    if (request->exchange)
        request->exchange->owner = nullptr;
    request->exchange = nullptr;
    scheduler_cancel(&request->pool->scheduler, &request->scheduled);
    list_remove(&request->scheduled.item.link);
    list_remove(&request->sent_link);
    timer_cancel(&request->timer);
    pool_record_saturation(request->pool);
}

static void request_finish(struct request *request, enum response response, int64_t retry_after)
{
    client_abort(request);
    request->on_done(request, response, retry_after);
}

static void connection_on_idle_end(struct timer *timer)
{
    struct connection *connection = container_of(timer, struct connection, timer);
    scheduler_close(&connection->pool->scheduler, &connection->scheduled);
}

static void connection_attach(struct scheduler *scheduler, struct scheduler_connection *scheduled)
{
    struct connection *connection = container_of(scheduled, struct connection, scheduled);
    struct pool *pool = connection->pool = scheduler_get_pool(scheduler);
    int64_t closed_at = connection->is_accepted
                            ? host_get_close_time(pool->to, connection->idle_since)
                            : connection->idle_since;
    timer_init(&connection->timer, &pool->worker->instance->process, connection_on_idle_end);
    timer_set(
        &connection->timer,
        time_get_max(timeline_now, time_get_min(closed_at, connection->idle_since + IDLE_TIMEOUT)));
}

static void connection_detach(struct scheduler *, struct scheduler_connection *scheduled)
{
    timer_cancel(&container_of(scheduled, struct connection, scheduled)->timer);
}

static void connection_release(struct connection *connection)
{
    struct pool *pool = connection->pool;
    connection->idle_since = timeline_now;
    if (pool->state->idle_count++ == 0)
        pool->state->idle_since = pool_get_now(pool);
    connection_attach(&pool->scheduler, &connection->scheduled);
    scheduler_release(&pool->scheduler, &connection->scheduled, pool_get_now(pool));
}

static void connection_end_idle(struct connection *connection)
{
    connection->pool->state->idle_count -= connection->idle_since != 0;
    connection->idle_since = 0;
    timer_cancel(&connection->timer);
}

static void connection_accept(struct connection *connection)
{
    int64_t at;
    list_remove(&connection->backlog_link);
    connection->succeeds = connection->is_accepted =
        host_accepts_connection(connection->pool->to, &at);
    connection->pool->state->accepted_count += connection->is_accepted;
    timer_set(&connection->timer, at);
}

static void connection_close(struct scheduler *, struct scheduler_connection *scheduled)
{
    struct connection *connection = container_of(scheduled, struct connection, scheduled);
    struct link_state *state = connection->pool->state;
    connection_end_idle(connection);
    state->accepted_count -= connection->is_accepted;
    if (connection->is_accepted && !list_is_empty(&state->backlog))
        connection_accept(container_of(state->backlog.next, struct connection, backlog_link));
}

static void request_submit(struct request *request)
{
    struct pool *pool = request->pool;
    request->is_waiting = true;
    timer_set_process_time(&request->timer,
                           request->start_by ? request->start_by : request->end_by);
    if (!scheduler_submit(&pool->scheduler, &request->scheduled, pool_get_now(pool)))
        pool_report_violation(pool, request, "a probe could not dial");
}

static void request_end_exchange(struct request *request, enum response response,
                                 int64_t retry_after)
{
    struct pool *pool = request->pool;
    struct scheduler_connection *scheduled = request->scheduled.connection;
    if (!scheduled) {
        request_finish(request, response, retry_after);
        return;
    }
    pool->scheduler.driver->flush(&pool->scheduler);
    if (!request->exchange)
        return;
    enum exchange_end end = response == RESPONSE_RESET     ? EXCHANGE_END_CLOSED
                            : response == RESPONSE_TIMEOUT ? EXCHANGE_END_TIMEOUT
                                                           : EXCHANGE_END_RESPONSE;
    bool resends = scheduler_record_end(&pool->scheduler, scheduled, end, pool_get_now(pool)) &&
                   !request->fresh && request->writes < SCHEDULER_SENDS_MAX;
    struct connection *connection = container_of(scheduled, struct connection, scheduled);
    if (end == EXCHANGE_END_RESPONSE && pool->to->plan->pooled)
        connection_release(connection);
    if (!resends && !connection->is_accepted)
        host_record_outage(pool->to, request->exchange->written_at, timeline_now);
    client_abort(request);
    if (resends)
        request_submit(request);
    else
        request_finish(request, response, retry_after);
    pool_dispatch(pool);
}

static void request_on_response(struct exchange *exchange)
{
    request_end_exchange(exchange->owner, exchange->response, exchange->retry_after);
}

static void request_on_timeout(struct timer *timer)
{
    struct request *request = container_of(timer, struct request, timer);
    request_end_exchange(request, request->exchange ? RESPONSE_TIMEOUT : RESPONSE_NO_CONNECTION, 0);
}

static void request_write(struct request *request, enum connection_fault fault)
{
    struct pool *pool = request->pool;
    int64_t due = time_get_min(request->end_by, pool_get_now(pool) + request->timeout);
    request->exchange = ARENA_NEW(struct exchange);
    *request->exchange = (struct exchange){.to = pool->to,
                                           .body = request->body,
                                           .attempt = request->attempt,
                                           .sender = &pool->worker->instance->process,
                                           .fault = fault,
                                           .on_response = request_on_response,
                                           .owner = request};
    timer_set_process_time(&request->timer, due);
    if (fault == CONNECTION_FORGOTTEN)
        host_record_outage(pool->to, timeline_now,
                           process_get_global_time(request->exchange->sender, due));
    if (request->attempt)
        request->attempt->writes++;
    exchange_start(request->exchange);
    if (request->writes++ == 0 && request->on_sent) {
        list_append(&pool->sent, &request->sent_link);
        timer_set(&pool->flush, timeline_now);
    }
}

/* Records whether the call on a forgotten connection has stayed unanswered for SILENCE_MAX. */
static void connection_on_silence(struct timer *timer)
{
    struct link_state *state = container_of(timer, struct connection, timer)->pool->state;
    state->forgotten_at = time_get_min(state->forgotten_at, timeline_now);
}

static void connection_send(struct scheduler *scheduler, struct scheduler_connection *scheduled)
{
    struct connection *connection = container_of(scheduled, struct connection, scheduled);
    struct request *request = container_of(scheduled->request, struct request, scheduled);
    struct pool *pool = scheduler_get_pool(scheduler);
    int64_t idle_since = connection->idle_since, forgets_at = pool->to->plan->forgets_at;
    bool is_forgotten = idle_since && idle_since <= forgets_at && forgets_at <= timeline_now;
    request_check_wait(request);
    request->is_waiting = false;
    connection_end_idle(connection);
    if (is_forgotten && pool->state->forgotten_at < timeline_now)
        pool_report_violation(pool, request, "it was written on a dead connection to");
    if (is_forgotten && pool_get_now(pool) - scheduled->idle_at >= SILENCE_MAX) {
        timer_init(&connection->timer, &pool->worker->instance->process, connection_on_silence);
        timer_set_process_time(&connection->timer, pool_get_now(pool) + SILENCE_MAX);
    }
    request_write(request, is_forgotten               ? CONNECTION_FORGOTTEN
                           : !connection->is_accepted ? CONNECTION_EXCESS
                                                      : CONNECTION_SOUND);
}

static void connection_expire(struct scheduler *, struct scheduler_connection *scheduled)
{
    timer_set(&container_of(scheduled->request, struct request, scheduled)->timer, timeline_now);
}

static void connection_on_dial_end(struct timer *timer)
{
    struct connection *connection = container_of(timer, struct connection, timer);
    struct pool *pool = connection->pool;
    struct scheduler *scheduler = &pool->scheduler;
    struct list failed;
    list_init(&failed);
    list_remove(&connection->backlog_link);
    scheduler->driver->flush(scheduler);
    if (connection->succeeds)
        scheduler_add_connection(scheduler, &connection->dial, &connection->scheduled, true,
                                 pool_get_now(pool));
    else
        scheduler_fail_dial(scheduler, &connection->dial, DIAL_FAILURE_REFUSED, pool_get_now(pool),
                            &failed);
    while (!list_is_empty(&failed))
        request_finish(container_of(failed.next, struct request, scheduled.item.link),
                       RESPONSE_UNREACHABLE, 0);
    struct scheduler_request *assigned = connection->scheduled.request;
    struct request *request =
        assigned ? container_of(assigned, struct request, scheduled) : nullptr;
    if (request && !request->handshake_only) {
        connection_send(scheduler, &connection->scheduled);
    } else if (connection->succeeds) {
        if (!request || pool->to->plan->pooled)
            connection_release(connection);
        if (request)
            request_finish(request, RESPONSE_EDR, 0);
    }
    pool_dispatch(pool);
}

static struct scheduler_dial *pool_start_dial(struct scheduler *scheduler, bool)
{
    struct pool *pool = scheduler_get_pool(scheduler);
    const struct host_plan *plan = pool->to->plan;
    struct connection *connection = ARENA_NEW(struct connection);
    connection->pool = pool;
    list_init(&connection->backlog_link);
    timer_init(&connection->timer, &pool->worker->instance->process, connection_on_dial_end);
    if (!plan->connection_limit || pool->state->accepted_count < plan->connection_limit) {
        connection_accept(connection);
    } else if (plan->limit_mode == LIMIT_BACKLOG) {
        list_append(&pool->state->backlog, &connection->backlog_link);
        timer_set(&connection->timer, timeline_now + CONNECT_TIMEOUT);
    } else {
        if (plan->limit_mode == LIMIT_CONFIGURED)
            pool_report_violation(pool, nullptr, "a dial exceeded the max_connections of");
        int64_t at = timeline_now + plan->round_trip;
        connection->succeeds =
            plan->limit_mode == LIMIT_RESET && host_accepts_connection(pool->to, &at);
        timer_set(&connection->timer, at);
    }
    return &connection->dial;
}

static bool connection_is_usable(struct scheduler *, struct scheduler_connection *)
{
    return true;
}

static void pool_flush_sent(struct scheduler *scheduler)
{
    for (struct list *sent = &scheduler_get_pool(scheduler)->sent; !list_is_empty(sent);) {
        struct request *request = container_of(sent->next, struct request, sent_link);
        list_remove(&request->sent_link);
        request->on_sent(request);
    }
}

static void pool_on_flush(struct timer *timer)
{
    pool_flush_sent(&container_of(timer, struct pool, flush)->scheduler);
}

static void pool_set_wake(struct scheduler *scheduler, int64_t at)
{
    struct pool *pool = scheduler_get_pool(scheduler);
    if (at <= pool_get_now(pool))
        timer_set(&pool->wake, timeline_now);
    else
        timer_set_process_time(&pool->wake, at);
}

static void pool_on_wake(struct timer *timer)
{
    struct pool *pool = container_of(timer, struct pool, wake);
    scheduler_run(&pool->scheduler, pool_get_now(pool));
    pool_record_saturation(pool);
}

static void pool_post_notification(struct scheduler *scheduler)
{
    struct pool *pool = scheduler_get_pool(scheduler);
    timer_set(&pool->notification,
              timeline_now + random_pick_between(&pool->to->simulation->random, 0, 50));
}

static void pool_on_notification(struct timer *timer)
{
    struct pool *pool = container_of(timer, struct pool, notification);
    scheduler_receive(&pool->scheduler, pool_get_now(pool));
    pool_record_saturation(pool);
}

static struct pool *worker_get_pool(struct worker *worker, struct link *link)
{
    static const struct scheduler_driver driver = {.dial = pool_start_dial,
                                                   .is_usable = connection_is_usable,
                                                   .send = connection_send,
                                                   .expire = connection_expire,
                                                   .close = connection_close,
                                                   .detach = connection_detach,
                                                   .attach = connection_attach,
                                                   .flush = pool_flush_sent,
                                                   .wake = pool_set_wake,
                                                   .notify = pool_post_notification};
    struct simulation *simulation = worker_get_simulation(worker);
    const struct process *process = &worker->instance->process;
    for (struct pool *pool = worker->pools; pool; pool = pool->next)
        if (pool->link == link)
            return pool;
    if (!link->state) {
        link->state = ARENA_NEW(struct link_state);
        link->state->forgotten_at = NEVER;
        list_init(&link->state->backlog);
        share_init(&link->state->share);
    }
    struct share *share = &link->state->share;
    if (simulation->injected_fault == INJECT_PER_WORKER_POOLS)
        share_init(share = ARENA_NEW(struct share));
    struct pool *pool = ARENA_NEW(struct pool);
    *pool = (struct pool){.next = worker->pools,
                          .link = link,
                          .state = link->state,
                          .worker = worker,
                          .to = &simulation->hosts[link->host - simulation->history.hosts]};
    list_init(&pool->sent);
    timer_init(&pool->wake, process, pool_on_wake);
    timer_init(&pool->notification, process, pool_on_notification);
    timer_init(&pool->flush, process, pool_on_flush);
    const struct host_plan *plan = pool->to->plan;
    const struct settings *settings = &simulation->scenario->settings;
    scheduler_init(&pool->scheduler, &driver, share);
    scheduler_configure(
        &pool->scheduler,
        &(struct scheduler_limits){
            .per_thread = settings->connections,
            .thread_count = worker->instance->host->plan->workers,
            .max = plan->limit_mode == LIMIT_CONFIGURED ? plan->connection_limit : 0,
            .is_elastic = settings->is_elastic});
    return worker->pools = pool;
}

void client_send(struct worker *worker, struct link *link, struct request *request)
{
    struct pool *pool = request->pool = worker_get_pool(worker, link);
    request->scheduled = (struct scheduler_request){
        .prefers_fresh = request->fresh || request->handshake_only || !pool->to->plan->pooled,
        .is_probe = !request->body.call,
        .is_retry = request->is_retry,
        .preemptible_until = request->start_by - request->timeout};
    list_init(&request->scheduled.item.link);
    list_init(&request->sent_link);
    timer_init(&request->timer, &worker->instance->process, request_on_timeout);
    if (pool->to->plan->kind != HOST_PULL_PSAP) {
        request_submit(request);
        return;
    }
    /* The store has one connection, and its own timeout. */
    request->end_by = NEVER;
    request->timeout = SECONDS(60);
    request->on_sent = nullptr;
    request_write(request, CONNECTION_SOUND);
}
