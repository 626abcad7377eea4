/*
 * Applies each host's failure modes. A relay's outages are not planned, so they are recorded here.
 */
#include "network.h"

#include "random.h"
#include "trace.h"

constexpr int64_t SYN_INTERVAL = SECONDS(1);
constexpr int64_t STORE_TIMEOUT = SECONDS(1);

/* Returns the node that the load balancer picks, or nullptr. */
static struct instance *host_pick_node(struct host *host)
{
    unsigned count = host->plan->nodes, first = random_pick_below(&host->simulation->random, count);
    for (unsigned i = 0; i < count; i++)
        if (host->nodes[(first + i) % count])
            return host->nodes[(first + i) % count];
    return nullptr;
}

void host_record_outage(struct host *host, int64_t from, int64_t to)
{
    periods_add(&host->history->outages, from, to);
    periods_add(&host->history->failures, from, to);
}

bool host_accepts_connection(struct host *host, int64_t *at)
{
    int64_t limit = timeline_now + CONNECT_TIMEOUT, syn = timeline_now;
    while (syn < limit && host_find_phase(host->plan, syn)->failure_mode == FAILURE_DROP_PACKETS)
        syn += SYN_INTERVAL;
    if (syn >= limit) {
        *at = limit;
        return false;
    }
    *at = syn + host->plan->round_trip;
    if (host_find_phase(host->plan, syn)->failure_mode == FAILURE_REFUSE)
        return false;
    if (host->plan->kind == HOST_RELAY && !host_pick_node(host)) {
        host_record_outage(host, timeline_now, *at);
        return false;
    }
    *at += 2 * host->plan->round_trip;
    return true;
}

/* Returns the first time from `since` at which `host` resets its connections, or NEVER. */
static int64_t host_find_next_reset(const struct host *host, int64_t since)
{
    const struct phase *phase = host_find_phase(host->plan, since);
    for (; phase->failure_mode != FAILURE_REFUSE; phase++)
        if (phase->to == NEVER)
            return NEVER;
    return time_get_max(since, phase->from);
}

int64_t host_get_close_time(const struct host *host, int64_t since)
{
    int64_t reset_at = host_find_next_reset(host, since);
    return reset_at == NEVER ? NEVER : reset_at + host->plan->round_trip / 2;
}

static void exchange_on_response(struct timer *timer)
{
    struct exchange *exchange = container_of(timer, struct exchange, timer);
    if (exchange->owner)
        exchange->on_response(exchange);
}

/* Delivers `response` at `at`, which may be NEVER, unless the host resets the connection first. */
static void exchange_respond_at(struct exchange *exchange, enum response response, int64_t at)
{
    int64_t reset_at = host_find_next_reset(exchange->to, exchange->written_at);
    bool is_reset = reset_at < at && exchange->to->plan->kind != HOST_PULL_PSAP;
    exchange->response = is_reset ? RESPONSE_RESET : response;
    at = is_reset ? reset_at + exchange->to->plan->round_trip / 2 : at;
    timer_init(&exchange->timer, exchange->sender, exchange_on_response);
    if (at != NEVER)
        timer_set(&exchange->timer, at);
}

void exchange_respond(struct exchange *exchange, enum response response)
{
    struct host *host = exchange->to;
    int64_t at = timeline_now + host->plan->round_trip / 2;
    if ((response != RESPONSE_EDR && response != RESPONSE_ERROR) ||
        at - exchange->written_at >
            settings_get_max_healthy_latency(&host->simulation->scenario->settings))
        host_record_outage(host, exchange->written_at, at);
    else
        host->history->max_latency =
            time_get_max(host->history->max_latency, at - exchange->written_at);
    exchange->retry_after = response == RESPONSE_503 ? SECONDS(1) : 0;
    exchange_respond_at(exchange, response, at);
    /* The AP receives its response even if the simulation ends before the timer fires. */
    if (!exchange->sender && exchange->response == RESPONSE_EDR)
        exchange->body.call->acknowledged = true;
}

static void exchange_deliver_to_worker(struct exchange *exchange)
{
    const struct host *host = exchange->to;
    unsigned index = random_pick_below(&host->simulation->random, host->plan->workers);
    struct worker *worker = &exchange->node->workers[index];
    worker->on_call(worker, exchange);
}

static void exchange_on_read(struct timer *timer)
{
    struct exchange *exchange = container_of(timer, struct exchange, timer);
    struct simulation *simulation = exchange->to->simulation;
    struct instance *node = exchange->node;
    /* The node may have been paused while the request was in transit. */
    if (node && process_is_paused(&node->process, timeline_now)) {
        timer_set(timer, node->process.paused_at + node->process.pause_length);
        return;
    }
    simulation->pending_count--;
    if (!node || node->process.has_exited)
        exchange_respond(exchange, RESPONSE_RESET);
    else if (!exchange->body.call)
        exchange_respond(exchange, RESPONSE_EDR);
    else if (node->draining)
        exchange_respond(exchange, RESPONSE_503);
    else
        exchange_deliver_to_worker(exchange);
}

static void exchange_deliver_to_relay(struct exchange *exchange)
{
    exchange->node = host_pick_node(exchange->to);
    exchange->to->simulation->pending_count++;
    timer_init(&exchange->timer, nullptr, exchange_on_read);
    timer_set(&exchange->timer, timeline_now + exchange->to->plan->round_trip / 2);
}

static void exchange_deliver_to_endpoint(struct exchange *exchange, enum response response,
                                         int64_t at)
{
    struct call *call = exchange->body.call;
    if (call) {
        call->arrived = true;
        exchange->attempt->receptions++;
        TRACE(exchange->to->plan->name, "has call %u", call->number);
    }
    exchange_respond_at(exchange, response, at);
}

/* Returns the failure mode that applies to `exchange` during `phase`. */
static enum failure_mode exchange_get_failure_mode(struct exchange *exchange,
                                                   const struct phase *phase)
{
    const struct host_plan *host = exchange->to->plan;
    const struct call *call = exchange->body.call;
    if (!call) {
        bool fails = phase->failure_mode == FAILURE_REFUSE ||
                     phase->failure_mode == FAILURE_DROP_PACKETS ||
                     phase->failure_mode == FAILURE_HANG ||
                     phase->failure_mode == FAILURE_SUSPENDED || phase->failure_mode == FAILURE_503;
        return fails ? phase->failure_mode : FAILURE_NONE;
    }
    if (phase->failure_mode != FAILURE_NONE || !(host->failing_calls >> call->number & 1))
        return phase->failure_mode;
    if (host->call_failure_mode != FAILURE_ERROR_REPLY)
        periods_add(&exchange->to->history->failures, timeline_now,
                    timeline_now + host->round_trip + phase->delay);
    return host->call_failure_mode;
}

static void exchange_deliver_to_store(struct exchange *exchange, const struct phase *phase)
{
    if (phase->failure_mode == FAILURE_NONE)
        exchange_deliver_to_endpoint(exchange, RESPONSE_EDR, timeline_now + phase->delay);
    else
        exchange_respond_at(
            exchange, RESPONSE_STORE_DOWN,
            timeline_now + (phase->failure_mode == FAILURE_REFUSE ? phase->delay : STORE_TIMEOUT));
}

void exchange_start(struct exchange *exchange)
{
    const struct host_plan *host = exchange->to->plan;
    const struct phase *phase = host_find_phase(host, timeline_now);
    int64_t immediate_at = timeline_now + host->round_trip;
    int64_t response_at = immediate_at + (exchange->body.call ? phase->delay : 0);
    exchange->written_at = timeline_now;
    if (host->kind == HOST_PULL_PSAP) {
        exchange_deliver_to_store(exchange, phase);
        return;
    }
    if (exchange->fault == CONNECTION_EXCESS)
        exchange_respond_at(exchange, RESPONSE_RESET, immediate_at);
    if (exchange->fault != CONNECTION_SOUND)
        return;
    switch (exchange_get_failure_mode(exchange, phase)) {
    case FAILURE_NONE:
    case FAILURE_LATE_RESPONSE:
        if (host->kind == HOST_RELAY)
            exchange_deliver_to_relay(exchange);
        else
            exchange_deliver_to_endpoint(exchange, RESPONSE_EDR, response_at);
        break;
    case FAILURE_SUSPENDED:
        exchange_deliver_to_endpoint(exchange, RESPONSE_EDR,
                                     phase->to + response_at - timeline_now);
        break;
    case FAILURE_EMPTY_200:
        exchange_deliver_to_endpoint(exchange, RESPONSE_EMPTY, response_at);
        break;
    case FAILURE_REFUSE:
    case FAILURE_DROP_PACKETS:
    case FAILURE_HANG:
    case FAILURE_HANG_ON_CALL:
        exchange_respond_at(exchange, RESPONSE_NONE, NEVER);
        break;
    case FAILURE_503:
        exchange->retry_after = phase->delay;
        exchange_respond_at(exchange, RESPONSE_503, immediate_at);
        break;
    case FAILURE_ERROR_REPLY:
        exchange_respond_at(exchange, RESPONSE_ERROR, response_at);
        break;
    case FAILURE_500:
        exchange_respond_at(exchange, RESPONSE_500, response_at);
        break;
    case FAILURE_400:
        exchange_respond_at(exchange, RESPONSE_400, response_at);
        break;
    case FAILURE_REDIRECT:
        exchange_respond_at(exchange, RESPONSE_REDIRECT, response_at);
        break;
    }
}
