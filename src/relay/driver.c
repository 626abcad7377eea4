/* The relay's implementation of struct dispatcher_driver. */
#include "relay/driver.h"

#include "message/identity.h"
#include "relay/attempt.h"
#include "relay/outbox.h"
#include "relay/prober.h"
#include "relay/spooling.h"
#include "termination/pass.h"

static_assert((int)PEER_FLOWS == (int)REQUEST_FLOWS, "a sender has one flow in both queues");

static struct receipt_destination branch_get_destination(const struct branch *branch)
{
    const struct peer *peer = branch ? branch->worker_peer->peer : nullptr;
    return peer ? (struct receipt_destination){peer->type, span_wrap(peer->uri_text)}
                : (struct receipt_destination){};
}

/* Returns a branch whose attempt could not be allocated. The message's timer reports it. */
static struct branch *delivery_find_unallocated(const struct delivery *delivery)
{
    for (struct branch *branch = delivery->branches; branch; branch = branch->next)
        if (branch->entry.state == QUEUE_SENDING && !branch->attempt)
            return branch;
    return nullptr;
}

static void message_set_timer(struct message *message)
{
    const struct delivery *delivery = &message->delivery;
    if (delivery_find_unallocated(delivery))
        timer_set(&message->timer, 0);
    else if (delivery->timer_at == NEVER)
        timer_cancel(&message->timer);
    else
        timer_set(&message->timer, delivery->timer_at);
}

static void message_on_timer(struct timer *timer)
{
    static const struct attempt_result no_memory = {RESULT_NOT_SENT, .reason = "out of memory"};
    struct message *message = container_of(timer, struct message, timer);
    struct branch *branch = delivery_find_unallocated(&message->delivery);
    if (branch)
        timer_set(timer, 0);
    outbox_dispatch(message,
                    branch ? &(struct delivery_event){EVENT_RESULT, branch, .result = &no_memory}
                           : &(struct delivery_event){.kind = EVENT_TIMER});
}

/* This event starts no attempt, so it needs no flush and is safe inside attempt_start. */
static void message_on_stored(void *owner, const struct peer_state *peer)
{
    struct message *message = owner;
    dispatcher_handle(&message->worker->dispatcher, &message->delivery,
                      &(struct delivery_event){.kind = EVENT_STORED, .peer = peer},
                      clock_get_now());
}

/* When out of memory nothing is started, and the call is found again once its lease has lapsed. */
static void driver_start_pass(struct pass *pass, struct buffer *body, const struct eds *eds,
                              const struct decision *decision)
{
    struct worker *worker = container_of(pass->termination, struct worker, termination);
    char domain[URI_HOST_SIZE];
    span_copy(pass->summary.sender, domain, sizeof domain);
    struct sender *sender = senders_find(&worker->relay->senders, domain);
    int64_t received_ms = call_details_read(&pass->summary).received_ms;
    struct message *message =
        sender ? message_restore(worker, sender, body, eds, received_ms) : nullptr;
    if (!message) {
        pass_free(pass);
        return;
    }
    message->pass = pass;
    driver_start(message, decision, &(struct delivery_record){});
    outbox_flush(worker);
}

static void driver_perform(void *context, struct delivery *delivery, const struct action *action)
{
    struct worker *worker = context;
    struct message *message = container_of(delivery, struct message, delivery);
    struct branch *branch = action->branch;
    struct receipt_destination destination;
    switch (action->kind) {
    case ACTION_SEND:
        if (!attempt_queue(message, branch, &action->send))
            message_set_timer(message);
        break;
    case ACTION_CANCEL:
        attempt_cancel(branch);
        break;
    case ACTION_ACKNOWLEDGE:
        destination = branch_get_destination(branch);
        message->receipt_peer = branch->worker_peer->state;
        message_write_receipt(message, &destination);
        list_append(&worker->receipts, &message->receipt_link);
        break;
    case ACTION_SPOOL:
        spool_entry_write(&message->spool_entry);
        break;
    case ACTION_POST_CAPABILITIES:
        if (!message->capabilities_posted_for)
            message_post_capabilities(message, branch->worker_peer);
        break;
    case ACTION_KEEP_ERROR:
        message_keep_error(message, ((struct attempt *)branch->attempt)->error_reply);
        break;
    case ACTION_SET_TIMER:
        message_set_timer(message);
        break;
    case ACTION_END:
        /* An attempt has the URI that it used, which a reload may have changed since. */
        destination = action->end.by_attempt ? ((struct attempt *)branch->attempt)->destination
                                             : branch_get_destination(branch);
        message_end(message, action, &destination);
        break;
    case ACTION_RELEASE:
        if (worker->starting == message)
            worker->starting = nullptr;
        message_free(message);
        break;
    }
}

static bool driver_is_discovery(void *, struct delivery *delivery)
{
    const struct terminating_call *call =
        message_get_call(container_of(delivery, struct message, delivery));
    return call && call->offers.is_discovery;
}

static bool driver_is_spooled(void *, struct delivery *delivery)
{
    const struct message *message = container_of(delivery, struct message, delivery);
    return message->spool_entry.is_stored || message->pass;
}

static int64_t driver_get_spool_delay(void *worker)
{
    return spool_get_write_delay(((struct worker *)worker)->spool);
}

static int64_t driver_stop_joins(void *, struct delivery *delivery)
{
    struct message *message = container_of(delivery, struct message, delivery);
    copies_unlist(message);
    return message->copy_link.joined_at;
}

static const char *driver_reroute(void *worker, struct delivery *delivery,
                                  struct route_result *route)
{
    struct decision decision;
    const struct message *message = container_of(delivery, struct message, delivery);
    if (message->pass)
        pass_decide(message->pass, &message->eds, &decision);
    else
        worker_decide(worker, &message->eds, &decision);
    *route = decision.route;
    return decision.message;
}

static void driver_report(void *worker, struct worker_peer *worker_peer, const char *reason)
{
    struct recorder *recorder = &((struct worker *)worker)->recorder;
    struct buffer *line = recorder_begin_line(recorder, "peer");
    json_write_string(line, "peer", worker_peer->state->name);
    recorder_write_result(recorder, "up", reason, LOG_ROUTINE);
}

static void driver_wake(void *context, int64_t at)
{
    struct worker *worker = context;
    if (at == NEVER)
        timer_cancel(&worker->wake);
    else
        timer_set(&worker->wake, at);
}

static void driver_on_wake(struct timer *timer)
{
    struct worker *worker = container_of(timer, struct worker, wake);
    dispatcher_run(&worker->dispatcher, clock_get_now());
    outbox_flush(worker);
}

static void driver_notify(void *context, unsigned index)
{
    struct worker *other = ((struct worker *)context)->relay->workers[index];
    if (!atomic_exchange(&other->notify_posted, true))
        loop_post(other->loop, &other->notify);
}

static void driver_on_notify(struct task *task)
{
    struct worker *worker = container_of(task, struct worker, notify);
    worker->notify_posted = false;
    dispatcher_on_notify(&worker->dispatcher, clock_get_now());
    outbox_flush(worker);
}

void driver_init(struct worker *worker, uint64_t seed)
{
    static const struct dispatcher_driver functions = {
        .perform = driver_perform,
        .queries = {driver_is_discovery, driver_is_spooled, driver_get_spool_delay,
                    driver_stop_joins},
        .reroute = driver_reroute,
        .probe = prober_start,
        .report = driver_report,
        .wake = driver_wake,
        .notify = driver_notify,
    };
    dispatcher_init(&worker->dispatcher, &functions, worker, worker->index, seed);
    timer_init(&worker->wake, worker->loop, driver_on_wake);
    worker->notify.run = driver_on_notify;
    worker->termination.on_stored = message_on_stored;
    worker->termination.start_pass = driver_start_pass;
}

void driver_configure(struct worker *worker)
{
    const struct config *config = worker_get_config(worker);
    static const enum acknowledge_mode modes[] = {
        [ACKNOWLEDGE_ON_RECEIPT] = ACKNOWLEDGE_AT_ONCE,
        [ACKNOWLEDGE_WHEN_SAFE] = ACKNOWLEDGE_WHEN_SPOOLED,
        [ACKNOWLEDGE_AFTER_FORWARD] = ACKNOWLEDGE_NEVER,
    };
    int64_t hedge = config->delivery.hedge;
    struct delivery_policy policy = {
        .deadline = config->delivery.deadline,
        .response_timeout = config->delivery.response_timeout,
        .hedge = hedge == CONFIG_AUTO ? HEDGE_AUTO
                 : hedge              ? HEDGE_FIXED
                                      : HEDGE_OFF,
        .hedge_delay = hedge,
        .acknowledge = modes[config->acknowledge],
        .probes = {config->delivery.probe_interval},
        .admission = {config->delivery.queue,
                      config->delivery.connections * worker->relay->worker_count,
                      config->limits.memory, &worker->relay->memory},
    };
    dispatcher_configure(&worker->dispatcher, &policy, worker->peers, clock_get_now());
    outbox_flush(worker);
}

void driver_close(struct worker *worker)
{
    if (!worker->dispatcher.driver)
        return;
    if (worker->notify_posted)
        loop_cancel_task(worker->loop, &worker->notify);
    timer_cancel(&worker->wake);
    dispatcher_close(&worker->dispatcher);
    copies_close(worker);
    prober_close(worker);
}

void driver_start(struct message *message, const struct decision *decision,
                  const struct delivery_record *record)
{
    struct worker *worker = message->worker;
    const struct delivery_event started = {.kind = EVENT_STARTED,
                                           .route = &decision->route,
                                           .record = record,
                                           .reason = decision->message};
    timer_init(&message->timer, worker->loop, message_on_timer);
    message->delivery.hash = eds_hash_identity(&message->eds);
    if (!message->pass && copies_join(message, record ? nullptr : &decision->route))
        return;
    if (!record)
        spooling_schedule(message);
    worker->starting = message;
    dispatcher_handle(&worker->dispatcher, &message->delivery, &started, clock_get_now());
    if (!worker->starting || record)
        return;
    /* The voice call reaches the best PSAP even while its data link is down, so it can pull. */
    struct worker_peer *best =
        context_get_worker_peer(&worker->dispatcher.context, decision->route.candidates[0].peer);
    if (best->peer->stores_calls && !best->peer->pulls && message_get_call(message))
        terminating_call_store_with_push(message->call, best);
}
