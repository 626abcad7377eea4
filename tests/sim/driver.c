/* Performs a dispatcher's actions on the simulated network, and records them in the history. */
#include "driver.h"

#include <stdlib.h>

#include "arena.h"
#include "client.h"
#include "delivery/join.h"
#include "posts.h"
#include "prober.h"
#include "random.h"
#include "routing.h"
#include "spool.h"
#include "trace.h"

/* A scenario has too few calls to approach the default [limits] memory. */
constexpr size_t MEMORY_LIMIT = 256 << 20;
static const budget_usage memory_used;

static const char NO_RULE[] = "No rule matches the location";

struct call_request {
    struct request request;
    struct message *message;
    struct branch *branch;
};

static struct history *worker_get_history(const struct worker *worker)
{
    return &worker_get_simulation(worker)->history;
}

static const char *link_get_name(const struct link *link)
{
    return link->host->plan->name;
}

static bool link_is_down(const struct link *link)
{
    return periods_overlap(&link->down, timeline_now, timeline_now);
}

/* Adds to `leg` the possible duplicates that `worker_peer` has counted since the last call. */
static void leg_record_duplicates(struct leg *leg, const struct link *link,
                                  const struct worker_peer *worker_peer)
{
    uint64_t *last_count = &link->origin->last_duplicate_counts[leg->worker];
    leg->counted_duplicates += (unsigned)(worker_peer->counts.possible_duplicates - *last_count);
    *last_count = worker_peer->counts.possible_duplicates;
}

static void attempt_report(struct call_request *call_request, struct delivery_event event)
{
    struct attempt *attempt = call_request->request.attempt;
    struct worker *worker = call_request->message->worker;
    struct worker_peer *worker_peer = call_request->branch->worker_peer;
    event.branch = call_request->branch;
    peer_state_ref(worker_peer->state);
    dispatcher_handle(&worker->dispatcher, &call_request->message->delivery, &event,
                      worker_get_now(worker));
    leg_record_duplicates(attempt->leg, attempt->link, worker_peer);
    peer_state_unref(worker_peer->state);
}

static void attempt_on_sent(struct request *request)
{
    struct attempt *attempt = request->attempt;
    attempt->sent_at = timeline_now;
    attempt->max_latency = attempt->link->max_latency;
    LEG_TRACE(attempt->leg, "is written to %s", link_get_name(attempt->link));
    attempt_report(container_of(request, struct call_request, request),
                   (struct delivery_event){.kind = EVENT_SENT});
}

static void link_record_response_time(struct link *link, const struct attempt *attempt)
{
    int64_t latency =
        process_get_now(link->node) - process_convert_time(link->node, attempt->sent_at);
    link->reply_count++;
    if (latency <= link->max_latency)
        return;
    link->max_latency = latency;
    for (struct attempt *other = link->attempts; other; other = other->next_on_link)
        if (other->ended_at == NEVER)
            other->max_latency = latency;
}

static void attempt_on_done(struct request *request, enum response response, int64_t retry_after)
{
    static const enum result_kind kinds[] = {
        [RESPONSE_EDR] = RESULT_ACCEPTED,
        [RESPONSE_ERROR] = RESULT_ERROR,
        [RESPONSE_EMPTY] = RESULT_UNREADABLE,
        [RESPONSE_REDIRECT] = RESULT_REDIRECT,
        [RESPONSE_400] = RESULT_REJECTED,
        [RESPONSE_500] = RESULT_REFUSED,
        [RESPONSE_503] = RESULT_REFUSED,
        [RESPONSE_RESET] = RESULT_REFUSED,
        [RESPONSE_TIMEOUT] = RESULT_TIMED_OUT,
        [RESPONSE_UNREACHABLE] = RESULT_UNREACHABLE,
        [RESPONSE_NO_CONNECTION] = RESULT_NOT_SENT,
        [RESPONSE_STORE_DOWN] = RESULT_STORE_DOWN,
    };
    struct attempt *attempt = request->attempt;
    attempt->ended_at = timeline_now;
    attempt->end_routing = attempt->leg->last_routing;
    attempt->response = response;
    attempt->retry_after = retry_after;
    if (response == RESPONSE_EDR || response == RESPONSE_ERROR)
        link_record_response_time(attempt->link, attempt);
    if (response == RESPONSE_UNREACHABLE)
        periods_add(&attempt->link->unresponsive, timeline_now, timeline_now);
    LEG_TRACE(attempt->leg, "gets %s from %s", response_get_name(response),
              link_get_name(attempt->link));
    bool declined =
        response == RESPONSE_400 || response == RESPONSE_503 || response == RESPONSE_STORE_DOWN;
    struct attempt_result result = {
        .kind = kinds[response],
        .reason = response_get_name(response),
        .sends = request->writes,
        .maybe_received = response != RESPONSE_ERROR && request->writes > (declined ? 1U : 0U),
        .retry_after = retry_after,
    };
    struct call_request *call_request = container_of(request, struct call_request, request);
    if (response == RESPONSE_EMPTY && call_request->message->spool_entry)
        spool_entry_rewrite(call_request->message->spool_entry);
    attempt_report(call_request, (struct delivery_event){.kind = EVENT_RESULT, .result = &result});
}

static struct attempt *leg_add_attempt(struct leg *leg, struct link *link)
{
    struct attempt *attempt = ARENA_NEW(struct attempt);
    *attempt =
        (struct attempt){.next_on_link = link->attempts,
                         .routing = leg->last_routing,
                         .leg = leg,
                         .link = link,
                         .started_at = timeline_now,
                         .sent_at = link->host->plan->kind == HOST_PULL_PSAP ? timeline_now : NEVER,
                         .ended_at = NEVER,
                         .to_down_peer = link_is_down(link),
                         .min_hedge_base = link->reply_count < 100 ? link->max_latency : 0,
                         .max_latency = link->max_latency};
    *(leg->last_attempt ? &leg->last_attempt->next : &leg->attempts) = attempt;
    return leg->last_attempt = link->attempts = attempt;
}

static void message_send(struct message *message, struct branch *branch,
                         const struct send_params *params)
{
    static const char *const roles[] = {[ROLE_NORMAL] = "",
                                        [ROLE_HALF_OPEN] = " as a half-open attempt",
                                        [ROLE_LAST_RESORT] = " as a last resort"};
    struct link *link = worker_get_link(message->worker, branch->worker_peer);
    struct call_request *call_request = branch->attempt = ARENA_NEW(struct call_request);
    *call_request =
        (struct call_request){.request = {.body = message->body,
                                          .attempt = leg_add_attempt(message->leg, link),
                                          .fresh = params->fresh,
                                          .is_retry = branch->timeouts > 0,
                                          .start_by = params->start_by,
                                          .end_by = params->end_by,
                                          .timeout = params->timeout,
                                          .on_sent = attempt_on_sent,
                                          .on_done = attempt_on_done},
                              .message = message,
                              .branch = branch};
    LEG_TRACE(message->leg, "starts for %s%s, with a timeout of %.3f s", link_get_name(link),
              roles[branch->role], to_seconds(params->timeout));
    if (branch->stores)
        leg_record_duplicates(message->leg, link, branch->worker_peer);
    client_send(message->worker, link, &call_request->request);
}

static struct request *branch_get_request(const struct branch *branch)
{
    return &((struct call_request *)branch->attempt)->request;
}

static void branch_cancel(struct branch *branch)
{
    struct request *request = branch_get_request(branch);
    struct attempt *attempt = request->attempt;
    /* This may run within another leg's event, whose duplicates are not yet recorded. */
    uint64_t count_before = branch->worker_peer->counts.possible_duplicates;
    branch_count_resends(branch, request->writes + !list_is_empty(&request->sent_link));
    uint64_t resend_count = branch->worker_peer->counts.possible_duplicates - count_before;
    attempt->leg->counted_duplicates += (unsigned)resend_count;
    attempt->link->origin->last_duplicate_counts[attempt->leg->worker] += resend_count;
    LEG_TRACE(attempt->leg, "cancels its attempt at %s", link_get_name(attempt->link));
    attempt->ended_at = time_get_min(attempt->ended_at, timeline_now);
    client_abort(request);
}

static void message_respond(struct message *message, enum response response)
{
    LEG_TRACE(message->leg, "gets the response %s", response_get_name(response));
    exchange_respond(message->exchange, response);
    message->exchange = nullptr;
    for (struct exchange *copy; (copy = message->copies);) {
        message->copies = copy->next_copy;
        exchange_respond(copy, response);
    }
}

static void message_acknowledge(struct message *message)
{
    if (!message->exchange)
        return;
    message->leg->acknowledged_at = timeline_now;
    message_respond(message, RESPONSE_EDR);
}

static void message_end(struct message *message, enum end_kind kind)
{
    static const struct {
        enum leg_outcome outcome;
        enum response response;
        const char *name;
    } ends[] = {
        [END_DELIVERED] = {LEG_OUTCOME_ACCEPTED, RESPONSE_EDR, "delivered"},
        [END_STORED] = {LEG_OUTCOME_ACCEPTED, RESPONSE_EDR, "stored"},
        [END_IN_ERROR] = {LEG_OUTCOME_ERROR, RESPONSE_ERROR, "nextHopError"},
        [END_UNDELIVERABLE] = {LEG_OUTCOME_NO_ROUTE, RESPONSE_ERROR, "undeliverable"},
        [END_HANDED_OVER] = {LEG_OUTCOME_HANDED_OVER, RESPONSE_RESET, "handed over"},
        [END_BUSY] = {LEG_OUTCOME_BUSY, RESPONSE_503, "busy"},
    };
    struct leg *leg = message->leg;
    leg->end_count++;
    leg->outcome = ends[kind].outcome;
    leg->ended_at = timeline_now;
    LEG_TRACE(leg, "ends: %s", ends[kind].name);
    bool accepted = ends[kind].outcome == LEG_OUTCOME_ACCEPTED;
    if (accepted)
        message_acknowledge(message);
    else if (message->exchange)
        message_respond(message, ends[kind].response);

    struct spool_entry *entry = message->spool_entry;
    message->spool_entry = nullptr;
    if (kind == END_HANDED_OVER) {
        spool_entry_release(entry);
    } else if (accepted || leg->acknowledged_at == NEVER) {
        spool_entry_end(entry);
    } else {
        entry->content.failed_leg = leg;
        instance_post_error(message->worker->instance, entry);
        spool_entry_rewrite(entry);
    }
}

static void message_release(struct message *message)
{
    struct leg *leg = message->leg;
    leg->released_at = timeline_now;
    if (message->worker->instance->process.has_exited) {
        leg->killed_at = timeline_now;
        if (message->exchange)
            message_respond(message, RESPONSE_RESET);
    } else if (message->exchange) {
        history_report_violation(worker_get_history(message->worker), "outcome", leg,
                                 "its sender got no response");
    }
    worker_get_simulation(message->worker)->pending_count--;
    timer_cancel(&message->timer);
    free(message);
}

/* Records the peers that admission has just refused. */
static void message_record_admission(struct message *message)
{
    struct worker *worker = message->worker;
    const struct delivery *delivery = &message->delivery;
    for (size_t i = 0; i < delivery->route.count; i++) {
        struct worker_peer *worker_peer = context_get_worker_peer(
            &worker->dispatcher.context, delivery->route.candidates[i].peer);
        unsigned bit = (delivery->unadmitted >> i & 1)
                       << worker_get_link(worker, worker_peer)->peer;
        message->leg->full_peers |= bit;
        if (4 * worker_peer->state->queued >= 3 * worker->dispatcher.context.policy.admission.queue)
            message->leg->long_queues |= bit;
    }
}

static void driver_perform_action(void *worker, struct delivery *delivery,
                                  const struct action *action)
{
    struct message *message = container_of(delivery, struct message, delivery);
    if (delivery->unadmitted && !message->leg->full_peers)
        message_record_admission(message);
    switch (action->kind) {
    case ACTION_SEND:
        message_send(message, action->branch, &action->send);
        break;
    case ACTION_CANCEL:
        branch_cancel(action->branch);
        break;
    case ACTION_ACKNOWLEDGE:
        if (!message->exchange)
            history_report_violation(worker_get_history(worker), "outcome", message->leg,
                                     "it was acknowledged twice");

        else
            message_acknowledge(message);
        break;
    case ACTION_POST_CAPABILITIES: /* no simulated peer has delivery = both */
        break;
    case ACTION_SPOOL:
        spool_entry_write(message->spool_entry);
        break;
    case ACTION_KEEP_ERROR:
        message->leg->kept_error = branch_get_request(action->branch)->attempt;
        break;
    case ACTION_SET_TIMER:
        timer_set_process_time(&message->timer, action->at);
        break;
    case ACTION_END:
        message_end(message, action->end.kind);
        break;
    case ACTION_RELEASE:
        message_release(message);
        break;
    }
}

static void message_handle(struct message *message, struct delivery_event event)
{
    struct worker *worker = message->worker;
    dispatcher_handle(&worker->dispatcher, &message->delivery, &event, worker_get_now(worker));
}

static void message_on_timer(struct timer *timer)
{
    message_handle(container_of(timer, struct message, timer),
                   (struct delivery_event){.kind = EVENT_TIMER});
}

static void message_describe(struct spool_entry *entry)
{
    const struct message *message = entry->owner;
    entry->content.saved_by = message->leg;
    entry->content.saved_at = timeline_now;
    delivery_save(&message->delivery, &entry->content.record);
}

static void message_on_spooled(struct spool_entry *entry, bool is_stored)
{
    struct message *message = entry->owner;
    if (message->exchange || message->worker->instance->draining)
        message_handle(message, (struct delivery_event){.kind = is_stored ? EVENT_SPOOLED
                                                                          : EVENT_SPOOL_FAILED});
}

static void message_set_spool_entry(struct message *message, struct spool_entry *entry)
{
    static const struct spool_entry_functions functions = {message_describe, message_on_spooled};
    entry->functions = &functions;
    entry->owner = message;
    message->spool_entry = entry;
}

static void message_record_route(struct message *message, const struct route_result *route)
{
    const struct config *config = message->worker->config;
    struct routing *routing = ARENA_NEW(struct routing);
    struct leg *leg = message->leg;
    routing->from = timeline_now;
    routing->peer_config = &config->peer_config;
    for (; routing->count < route->count; routing->count++) {
        const struct route_candidate *from = &route->candidates[routing->count];
        routing->at[routing->count] =
            (struct candidate){config_get_link(config, from->peer), from->rank,
                               from->by == ROUTE_BY_DEFAULT, from->is_last_resort, from->is_closed};
    }
    *(leg->routings ? &leg->last_routing->next : &leg->routings) = routing;
    leg->last_routing = routing;
}

static struct message *message_new(struct worker *worker, struct body body,
                                   const struct route_result *route)
{
    struct history *history = worker_get_history(worker);
    struct leg *leg = ARENA_NEW(struct leg);
    *leg = (struct leg){.number = ++history->leg_count,
                        .worker = worker->number,
                        .call = body.call,
                        .route_hosts = body.route,
                        .relay = worker->instance->host->plan,
                        .node = &worker->instance->process,
                        .started_at = timeline_now,
                        .acknowledged_at = NEVER,
                        .ended_at = NEVER,
                        .released_at = NEVER,
                        .killed_at = NEVER,
                        .write_started_at = NEVER,
                        .erased_at = NEVER};
    *(history->legs ? &history->last_leg->next : &history->legs) = leg;
    history->last_leg = leg;

    /* Not from the arena, so that the sanitizers see a use after ACTION_RELEASE. */
    struct message *message = calloc(1, sizeof *message);
    if (!message)
        abort();
    message->delivery.received_at = worker_get_now(worker);
    message->delivery.bytes = 4500;
    message->delivery.hash = body.call->number;
    message->worker = worker;
    message->body = body;
    message->leg = leg;
    timer_init(&message->timer, leg->node, message_on_timer);
    message_record_route(message, route);
    worker_get_simulation(worker)->pending_count++;
    return message;
}

/* Returns the state of a copy with `body` and `route`, whose ttl fell by one for each hop. */
static struct copy_state body_get_copy_state(struct body body, const struct route_result *route)
{
    unsigned hop_count = (unsigned)__builtin_popcount(body.route);
    return (struct copy_state){route, hop_count, MAX_HOSTS - hop_count};
}

/* Returns the message of any worker of the same process that `body` may join, or nullptr. */
static struct message *worker_find_first_copy(struct worker *worker, struct body body,
                                              const struct route_result *route)
{
    for (unsigned i = 0; i < worker->instance->host->plan->workers; i++) {
        LIST_EACH (at, &worker->instance->workers[i].dispatcher.deliveries) {
            struct message *first = container_of(at, struct message, delivery.link);
            if (first->body.call != body.call || first->leg->end_count || first->refuses_joins)
                continue;
            struct route_result first_route;
            worker_route(worker, first->body, &first_route);
            if (join_is_safe(worker->config->node, body_get_copy_state(first->body, &first_route),
                             body_get_copy_state(body, route)))
                return first;
        }
    }
    return nullptr;
}

static void driver_receive(struct worker *worker, struct exchange *exchange)
{
    const struct host *host = worker->instance->host;
    struct body body = {exchange->body.call, exchange->body.route | 1U << host->number};
    struct route_result route;
    worker_route(worker, body, &route);
    if (route.count == 0 || body.route == exchange->body.route) {
        TRACE(host->plan->name, "has no route for call %u", body.call->number);
        exchange_respond(exchange, RESPONSE_ERROR);
        return;
    }
    if (exchange->attempt)
        exchange->attempt->receptions++;
    struct message *message = worker_find_first_copy(worker, body, &route);
    if (message) {
        LEG_TRACE(message->leg, "is joined by a copy");
        worker_get_history(worker)->joined_count++;
        message->joined_at = worker_get_now(worker);
        message->leg->joined_at = timeline_now;
        if (message->exchange) {
            exchange->next_copy = message->copies;
            message->copies = exchange;
        } else {
            exchange_respond(exchange, RESPONSE_EDR);
        }
        return;
    }
    message = message_new(worker, body, &route);
    message->exchange = exchange;
    LEG_TRACE(message->leg, "for location %u arrives at worker %u of node %u", body.call->location,
              worker->number, worker->instance->number);
    struct spool_content content = {.body = body, .first_leg = message->leg};
    message_set_spool_entry(message, spool_entry_new(worker->instance, message->leg, content));
    if (host->plan->acknowledge != AFTER_FORWARD)
        spool_entry_schedule(message->spool_entry);
    message_handle(message, (struct delivery_event){.kind = EVENT_STARTED, .route = &route});
}

static void worker_adopt_call(struct worker *worker, struct stored_copy *copy)
{
    const struct spool_content *content = &copy->content;
    struct route_result route;
    worker_route(worker, content->body, &route);
    struct message *message = message_new(worker, content->body, &route);
    message_set_spool_entry(message, spool_entry_adopt(worker->instance, message->leg, copy));
    message->delivery.received_at -= timeline_now - content->first_leg->started_at;
    message->leg->original_leg = content->first_leg;
    message->leg->saved_by = content->saved_by;
    message->leg->saved_at = content->saved_at;
    message->leg->acknowledged_at = timeline_now;
    LEG_TRACE(message->leg, "is taken over by worker %u of node %u", worker->number,
              worker->instance->number);
    message_handle(message, (struct delivery_event){.kind = EVENT_STARTED,
                                                    .route = &route,
                                                    .record = &content->record,
                                                    .reason = NO_RULE});
}

void driver_adopt_copy(struct instance *instance, struct stored_copy *copy)
{
    const struct host *host = instance->host;
    if (copy->content.failed_leg)
        instance_post_error(instance, spool_entry_adopt(instance, copy->content.failed_leg, copy));
    else
        worker_adopt_call(
            &instance->workers[random_pick_below(&host->simulation->random, host->plan->workers)],
            copy);
}

static bool driver_is_spooled(void *, struct delivery *delivery)
{
    const struct spool_entry *entry = container_of(delivery, struct message, delivery)->spool_entry;
    return entry && entry->is_stored;
}

static int64_t driver_get_spool_delay(void *worker)
{
    return spool_get_write_delay(((struct worker *)worker)->instance);
}

static bool driver_is_discovery(void *, struct delivery *)
{
    return false;
}

static const char *driver_reroute(void *worker, struct delivery *delivery,
                                  struct route_result *route)
{
    struct message *message = container_of(delivery, struct message, delivery);
    worker_route(worker, message->body, route);
    message_record_route(message, route);
    return route->count ? nullptr : NO_RULE;
}

static void driver_report_health(void *context, struct worker_peer *worker_peer, const char *reason)
{
    struct worker *worker = context;
    TRACE(worker->instance->host->plan->name, "node %u logs that %s is %s%s",
          worker->instance->number, worker_peer->state->name, reason ? "down: " : "up",
          reason ? reason : "");
    struct link *link = instance_find_link(worker->instance, worker_peer->state);
    if (!link && worker_peer->peer)
        link = worker_get_link(
            worker, worker_peer); /* a reload that removes it has yet to reach the worker */
    if (!link)
        return;
    if (link_is_down(link) == (reason != nullptr))
        history_report_violation(worker_get_history(worker), "health", nullptr,
                                 "%s was logged as %s twice", link_get_name(link),
                                 reason ? "down" : "up");
    else if (reason)
        periods_add(&link->down, timeline_now, NEVER);
    else
        link->down.at[link->down.count - 1].to = timeline_now - 1;
}

static int64_t driver_stop_joins(void *, struct delivery *delivery)
{
    struct message *message = container_of(delivery, struct message, delivery);
    message->refuses_joins = true;
    return message->joined_at;
}

static void driver_wake(void *worker, int64_t at)
{
    timer_set_process_time(&((struct worker *)worker)->wake, at);
}

static void driver_on_wake(struct timer *timer)
{
    struct worker *worker = container_of(timer, struct worker, wake);
    dispatcher_run(&worker->dispatcher, worker_get_now(worker));
}

static void driver_notify(void *worker, unsigned number)
{
    struct timer *notify_timer = &((struct worker *)worker)->instance->workers[number].notify_timer;
    if (!notify_timer->slot)
        timer_set(notify_timer,
                  timeline_now +
                      random_pick_between(&worker_get_simulation(worker)->random, 20, 500));
}

static void driver_on_notify(struct timer *timer)
{
    struct worker *worker = container_of(timer, struct worker, notify_timer);
    dispatcher_on_notify(&worker->dispatcher, worker_get_now(worker));
}

static void driver_on_configure(struct timer *timer)
{
    driver_configure(container_of(timer, struct worker, configure));
}

void driver_init(struct worker *worker)
{
    static const struct dispatcher_driver functions = {
        .perform = driver_perform_action,
        .queries = {driver_is_discovery, driver_is_spooled, driver_get_spool_delay,
                    driver_stop_joins},
        .reroute = driver_reroute,
        .probe = prober_start,
        .report = driver_report_health,
        .wake = driver_wake,
        .notify = driver_notify,
    };
    const struct process *process = &worker->instance->process;
    dispatcher_init(&worker->dispatcher, &functions, worker, worker->number,
                    random_generate(&worker_get_simulation(worker)->random));
    worker->on_call = driver_receive;
    list_init(&worker->probes);
    timer_init(&worker->wake, process, driver_on_wake);
    timer_init(&worker->notify_timer, process, driver_on_notify);
    timer_init(&worker->configure, process, driver_on_configure);
}

void driver_configure(struct worker *worker)
{
    const struct simulation *simulation = worker_get_simulation(worker);
    const struct settings *settings = &simulation->scenario->settings;
    const struct config *before = worker->config;
    struct delivery_policy policy = {
        .deadline = settings->deadline,
        .response_timeout = settings->response_timeout,
        .hedge = !settings->hedges       ? HEDGE_OFF
                 : settings->hedge_delay ? HEDGE_FIXED
                                         : HEDGE_AUTO,
        .hedge_delay = settings->hedge_delay,
        .acknowledge = worker->instance->host->plan->acknowledge == ON_RECEIPT ? ACKNOWLEDGE_AT_ONCE
                       : worker->instance->host->plan->acknowledge == WHEN_SAFE
                           ? ACKNOWLEDGE_WHEN_SPOOLED
                           : ACKNOWLEDGE_NEVER,
        .probes = {settings->probe_interval},
        .admission = {settings->queue,
                      (size_t)settings->connections * worker->instance->host->plan->workers,
                      MEMORY_LIMIT, &memory_used},
        .injected_fault = simulation->injected_fault,
    };
    worker->config = worker->instance->config;
    struct peer_table *table = peer_table_ref(worker->config->table);
    if (before && before->table == table)
        dispatcher_reroute(&worker->dispatcher, worker_get_now(worker));
    else
        dispatcher_configure(&worker->dispatcher, &policy, table, worker_get_now(worker));
    peer_table_unref(before ? before->table : nullptr);
}

void driver_close(struct worker *worker)
{
    dispatcher_close(&worker->dispatcher);
    prober_close(worker);
    peer_table_unref(worker->config->table);
}
