/* A message's memory, its reply to the sender, and its posts to the AP. */
#include "relay/message.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "node/authorize.h"
#include "route/resolve.h"
#include "termination/callback.h"
#include "termination/pass.h"

constexpr size_t RECEIPT_TYPICAL_SIZE = 1023;
constexpr size_t MESSAGE_OVERHEAD = 1024; /* bytes: the splice's insertions, and an attempt */

void exchange_respond_xml(struct exchange *exchange, struct span document)
{
    exchange_respond(
        exchange,
        &(struct response){.status = 200, .content_type = XML_CONTENT_TYPE, .body = document});
}

void worker_decide(const struct worker *worker, const struct eds *eds, struct decision *decision)
{
    const struct node *node = worker_get_node(worker);
    struct routing_policy policy = overrides_get_current_routing_policy(worker->overrides, node);
    node_decide(node, &policy, eds, decision);
}

static struct own_hop message_make_hop(const struct message *message, int64_t time_ms)
{
    return (struct own_hop){span_wrap(worker_get_node(message->worker)->uri_text), time_ms};
}

/* Raises the charge to the current size. This may exceed the limit; the next message is refused. */
static void message_charge(struct message *message)
{
    size_t size = malloc_usable_size(message) + malloc_usable_size(message->body.data) +
                  message->log_context.json.capacity + message->error.capacity +
                  (message->call ? terminating_call_get_size(message->call) : 0) + MESSAGE_OVERHEAD;
    if (size <= message->charged)
        return;
    budget_add(&message->worker->relay->memory, &message->sender->memory, size - message->charged);
    message->charged = size;
}

void message_free(struct message *message)
{
    timer_cancel(&message->timer);
    list_remove(&message->receipt_link);
    copies_unlist(message);
    list_remove(&message->copy_link.copies); /* it has any only if every worker has stopped */
    spool_entry_detach(&message->spool_entry);
    terminating_call_free(message->call);
    pass_free(message->pass);
    budget_release(&message->worker->relay->memory, &message->sender->memory, message->charged);
    buffer_free(&message->body);
    buffer_free(&message->splice.inserted);
    buffer_free(&message->log_context.json);
    buffer_free(&message->receipt);
    buffer_free(&message->error);
    message->worker->message_count--;
    free(message);
}

/* Creates a message without its `body` and `exchange`. Returns nullptr when out of memory. */
static struct message *message_allocate(struct worker *worker, struct sender *sender,
                                        const struct eds *eds, int64_t hop_time_ms)
{
    struct message *message = calloc(1, sizeof *message + eds_get_copy_size(eds));
    if (!message)
        return nullptr;
    worker->message_count++;
    message->worker = worker;
    message->sender = sender;
    message->delivery.flow = sender->flow;
    message->paused = clock_get_paused_time();
    message->hop_time_ms = hop_time_ms;
    spool_entry_init(&message->spool_entry, worker->spool, worker->message_spool_functions);
    list_init(&message->receipt_link);
    list_init(&message->copy_link.copies);
    eds_copy(&message->eds, eds, message->eds_storage);
    location_resolve(&message->eds.location);
    log_context_init(&message->log_context, worker->generation, &message->eds, sender->domain);
    struct own_hop hop = message_make_hop(message, hop_time_ms);
    if (splice_build(&message->splice, eds, eds->ttl ? eds->ttl - 1 : 0, &hop))
        return message;
    message_free(message);
    return nullptr;
}

struct message *message_new(struct worker *worker, struct exchange *exchange, const struct eds *eds)
{
    struct message *message = message_allocate(worker, exchange->owner, eds, clock_get_utc_ms());
    if (!message)
        return nullptr;
    message->exchange = exchange;
    message->charged = exchange_move_body(exchange, &message->body);
    message_charge(message);
    message->delivery.received_at = exchange->started;
    message->delivery.bytes = message->charged;
    return message;
}

/* The original hop time is kept, so that a duplicate is identical and queues by its real age. */
struct message *message_restore(struct worker *worker, struct sender *sender, struct buffer *body,
                                const struct eds *eds, int64_t received_ms)
{
    struct message *message = message_allocate(worker, sender, eds, received_ms);
    if (!message)
        return nullptr;
    message->body = *body;
    *body = (struct buffer){};
    message->is_taken_over = true;
    message_charge(message);
    int64_t age = MILLISECONDS(time_get_max(clock_get_utc_ms() - received_ms, 0));
    message->delivery.received_at = time_get_max(clock_get_now() - age, 1);
    message->delivery.bytes = message->charged;
    return message;
}

/* Returns whether the message may be sent as JSON at once. */
static bool message_has_json_candidate(const struct message *message)
{
    const struct route_result *route = &message->delivery.route;
    for (size_t i = 0; i < route->count; i++) {
        struct worker_peer *candidate = context_get_worker_peer(
            &message->worker->dispatcher.context, route->candidates[i].peer);
        if (candidate->peer->accepts_json && !candidate->peer->pulls &&
            health_is_usable(worker_peer_get_health(candidate)))
            return true;
    }
    return false;
}

struct terminating_call *message_get_call(struct message *message)
{
    if (!message->call) {
        const struct terminating_call_params params = {
            .termination = &message->worker->termination,
            .eds = &message->eds,
            .splice = &message->splice,
            .received_ms = message->hop_time_ms,
            .owner = message,
            .sender = span_wrap(message->sender->domain),
            .visited = message->pass ? buffer_get_span(&message->pass->visited) : SPAN("")};
        message->call = terminating_call_new(&params, message_has_json_candidate(message));
        message_charge(message);
    }
    return message->call;
}

void message_write_receipt(struct message *message, const struct receipt_destination *destination)
{
    if (!message->exchange)
        return;
    struct own_hop hop = message_make_hop(message, message->hop_time_ms);
    buffer_reserve(&message->receipt, RECEIPT_TYPICAL_SIZE);
    reply_write_received(&message->receipt, &message->eds, &hop,
                         entity_type_get_name(destination->type), destination->uri);
}

void message_respond(struct message *message, const struct buffer *document)
{
    struct exchange *exchange = message->exchange;
    message->exchange = nullptr;
    if (exchange && document->failed)
        exchange_respond_text(exchange, 503, "out of memory");
    else if (exchange)
        exchange_respond_xml(exchange, buffer_get_span(document));
}

void message_acknowledge(struct message *message)
{
    list_remove(&message->receipt_link);
    if (message->exchange && !message->receipt.failed)
        counter_add(&message->worker->recorder.counts.acknowledged, 1);
    copies_acknowledge(message);
    message_respond(message, &message->receipt);
    buffer_free(&message->receipt);
}

void message_keep_error(struct message *message, struct span error)
{
    buffer_clear(&message->error);
    buffer_append_span(&message->error, error);
    message_charge(message);
}

/* Posts `body` to the URI that the message gives for `kind`. */
static void message_post(struct message *message, enum callback_kind kind,
                         const struct buffer *body)
{
    struct worker *worker = message->worker;
    struct eds *eds = &message->eds;
    if (body->failed || !scanner_read_callbacks(worker->scanner, eds)) {
        callback_record(&worker->recorder, kind, eds->msg_seq, SPAN(""), "out of memory");
        return;
    }
    struct callback_params params = {.kind = kind,
                                     .uri = eds->on_cap_support_post,
                                     .body = buffer_get_span(body),
                                     .msg_seq = eds->msg_seq};
    /* Once the call has its outcome, its spool entry describes the post instead. */
    if (kind != CALLBACK_DISCOVERY && message->has_outcome)
        params.spool_entry = &message->spool_entry;
    if (kind == CALLBACK_ERROR) {
        params.uri = eds->on_error_post;
        params.incident = message->log_context.recent.summary.incident;
    } else {
        params.ids = buffer_get_span(&message->call->ids);
        params.may_be_discovery = message->call->offers.has_unknown_discovery;
    }
    callback_post(&worker->termination, &params);
}

/* A PSAP whose pushes fail can still be reached if it has asked for calls within a minute. */
static bool peer_is_reachable(const struct peer *peer, struct worker_peer *worker_peer)
{
    const struct pull_status *pulls = &worker_peer->state->pulls;
    if (peer->pulls)
        return !pulls->has_stopped_polling ||
               clock_get_utc_ms() - pulls->requested_ms < peer->pull_timeout / 1000;
    enum health_state health = worker_peer_get_health(worker_peer)->state;
    return (health != HEALTH_UNREACHABLE && health != HEALTH_FAILING) ||
           clock_get_utc_ms() - time_get_max(pulls->polled_ms, pulls->requested_ms) < 60000;
}

/* Returns whether the peer of `worker_peer`, or a fallback for `message`, is reachable. */
static bool message_can_reach_psap(const struct message *message, struct worker_peer *worker_peer)
{
    const struct peer_table *table = message->worker->peers;
    const struct route_result *route = &message->delivery.route;
    for (size_t i = 0; i < route->count; i++) {
        struct route_candidate candidate = route->candidates[i];
        if (candidate.by != ROUTE_BY_DEFAULT && !candidate.is_last_resort &&
            candidate.peer < table->node->peer_count &&
            peer_is_reachable(
                &table->node->peers[candidate.peer],
                &table->peers[candidate.peer].state->worker_peers[message->worker->index]))
            return true;
    }
    return peer_is_reachable(worker_peer->peer, worker_peer);
}

static bool node_can_relay_to(const void *node, struct span uri)
{
    return !node_authorize_callback(node, uri, &(struct uri){});
}

void message_post_capabilities(struct message *message, struct worker_peer *worker_peer)
{
    const struct peer *peer = worker_peer->peer;
    if (!peer || !peer_is_proxied(peer) || message->pass ||
        message->capabilities_posted_for == worker_peer->state)
        return;
    const struct terminating_call *call = message_get_call(message);
    /* A 410 erases such a call, and a push that was still to end would store it again. */
    if (call && call->offers.has_unknown_discovery && !message->has_outcome)
        return;
    message->capabilities_posted_for = worker_peer->state;
    bool is_usable = call && !terminating_call_has_failed_write(call, worker_peer->state) &&
                     message_can_reach_psap(message, worker_peer);
    struct capability_support support = {peer->capabilities, is_usable ? peer->capability_count : 0,
                                         node_can_relay_to, worker_get_node(message->worker)};
    struct buffer agreement = {};
    agreement.failed =
        !call || !capability_offers_write_agreement(&call->offers, support, &agreement);
    message_post(message,
                 call && call->offers.is_discovery ? CALLBACK_DISCOVERY : CALLBACK_CAPABILITIES,
                 &agreement);
    buffer_free(&agreement);
}

static void message_record(struct message *message, enum outcome outcome,
                           const struct branch *branch, const char *reason)
{
    /* An EDR that is only waiting for the end of its batch is sent first. */
    if (!list_is_empty(&message->receipt_link))
        message_acknowledge(message);
    outcome_record(
        &message->worker->recorder, &message->log_context,
        &(struct outcome_details){
            .outcome = outcome,
            .started = message->delivery.received_at - (clock_get_paused_time() - message->paused),
            .node = worker_get_node(message->worker),
            .reason = reason,
            .delivery = &message->delivery,
            .branch = branch,
            .error_in_response = message->exchange != nullptr,
            .is_duplicate = branch && branch == message->duplicate_for,
        });
}

/* Updates the stored calls after `destination`, of `branch`, has accepted `message`. */
static void message_update_store(struct message *message, bool was_pushed,
                                 const struct branch *branch,
                                 const struct receipt_destination *destination)
{
    if (!worker_get_node(message->worker)->stores_calls || !message_get_call(message))
        return;
    struct span host = uri_get_host(destination->uri);
    terminating_call_mark_passed(message->call, host);
    if (was_pushed)
        terminating_call_mark_pushed(message->call, host, branch->worker_peer->peer);
}

static void message_end_pass(struct message *message, const struct action *action,
                             const struct receipt_destination *destination)
{
    const struct branch *branch = action->branch;
    enum end_kind kind = action->end.kind;
    if (kind == END_DELIVERED || kind == END_STORED) {
        pass_record_success(message->pass, uri_get_host(destination->uri));
        message_update_store(message, kind == END_DELIVERED, branch, destination);
    } else if (kind == END_HANDED_OVER) {
        pass_release(message->pass);
    } else {
        pass_record_failure(message->pass,
                            branch && branch->reason[0] ? branch->reason : action->end.reason);
    }
}

static void message_end_accepted(struct message *message, enum outcome outcome,
                                 const struct branch *branch,
                                 const struct receipt_destination *destination)
{
    if (list_is_empty(&message->receipt_link)) {
        message_write_receipt(message, destination);
        message->receipt_peer = branch->worker_peer->state;
    }
    message_acknowledge(message);
    if (outcome != OUTCOME_DISCOVERY)
        message_update_store(message, outcome == OUTCOME_DELIVERED, branch, destination);
    message_record(message, outcome, branch, nullptr);
    message_post_capabilities(message, branch->worker_peer);
}

/* `error_message` goes into the noRoute error. `branch` may be nullptr. */
static void message_end_undeliverable(struct message *message, const struct branch *branch,
                                      const char *error_message)
{
    char reason[PEER_REASON_SIZE];
    bool has_route = message->delivery.route.count > 0;
    const char *prefix = message->is_taken_over ? "after a take-over: " : "after a reload: ";
    snprintf(reason, sizeof reason, "%s%.136s",
             has_route || error_message == decision_all_disabled ? "" : prefix, error_message);
    message_record(message, OUTCOME_UNDELIVERABLE, branch,
                   has_route && branch && branch->reason[0] ? branch->reason : reason);

    struct own_hop hop = message_make_hop(message, clock_get_utc_ms());
    buffer_clear(&message->error);
    reply_write_error(&message->error, &message->eds, &hop, REASON_NO_ROUTE, error_message);
    if (message->exchange)
        message_respond(message, &message->error);
    else
        message_post(message, CALLBACK_ERROR, &message->error);
}

static void message_end_in_error(struct message *message, const struct branch *branch)
{
    if (message->error.failed) {
        message_end_undeliverable(message, branch, "The next hop answered with an error");
        return;
    }
    message_record(message, OUTCOME_NEXT_HOP_ERROR, branch, branch->reason);
    message_respond(message, &message->error);
    message_post(message, CALLBACK_ERROR, &message->error);
}

void message_end(struct message *message, const struct action *action,
                 const struct receipt_destination *destination)
{
    const struct branch *branch = action->branch;
    message->has_outcome = true;
    copies_unlist(message);
    if (message->pass) {
        message_end_pass(message, action, destination);
        return;
    }
    switch (action->end.kind) {
    case END_DELIVERED:
        message_end_accepted(message, OUTCOME_DELIVERED, branch, destination);
        break;
    case END_STORED:
        message_end_accepted(message, OUTCOME_STORED, branch, destination);
        break;
    case END_DISCOVERY:
        message_end_accepted(message, OUTCOME_DISCOVERY, branch, destination);
        break;
    case END_IN_ERROR:
        message_end_in_error(message, branch);
        break;
    case END_UNDELIVERABLE:
        message_end_undeliverable(message, branch, action->end.reason);
        break;
    case END_HANDED_OVER:
        message_acknowledge(message);
        spool_entry_release(&message->spool_entry);
        break;
    case END_BUSY:
        buffer_clear(&message->error); /* so that the copies get 503 too */
        message_record(message, OUTCOME_BUSY, branch, action->end.reason);
        if (message->exchange)
            exchange_respond_text(message->exchange, 503, action->end.reason);
        message->exchange = nullptr;
        break;
    }
    copies_respond(message, message->error.failed ? SPAN("") : buffer_get_span(&message->error));
    spool_entry_end(&message->spool_entry);
}
