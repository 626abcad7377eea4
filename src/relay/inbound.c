/* Authorizes a request, scans its message, and routes it or replies with an error. */
#include "relay/inbound.h"

#include <stdio.h>

#include "http/parser.h"
#include "node/authorize.h"
#include "relay/driver.h"
#include "relay/outbox.h"
#include "route/resolve.h"
#include "telemetry/partner_tls.h"
#include "telemetry/refusal.h"
#include "termination/pull_request.h"
#include "termination/routes.h"

/* The `kind` of an exchange. It is set with the head, since a reload may precede the body. */
enum inbound_kind {
    REQUEST_EDS,
    REQUEST_PULL,
};

static void inbound_record_refusal(struct worker *worker, const struct exchange *exchange,
                                   int status, const char *reason)
{
    const struct sender *sender = exchange->owner;
    refusal_record_request(&worker->recorder, exchange,
                           &(struct refusal){worker_get_node(worker),
                                             sender ? sender->domain : nullptr,
                                             exchange->kind == REQUEST_PULL, status, reason});
}

static void inbound_refuse(struct worker *worker, struct exchange *exchange, int status,
                           const char *reason)
{
    inbound_record_refusal(worker, exchange, status, reason);
    exchange_respond_text(exchange, status, reason);
}

/* Responds with 405 and `text`, and returns false, unless the request uses one of `methods`. */
static bool inbound_require_method(struct worker *worker, struct exchange *exchange,
                                   const char *methods, const char *text)
{
    for (struct span rest = span_wrap(methods); rest.length;)
        if (span_equal(span_trim(span_cut(&rest, ',')), span_wrap(exchange->method)))
            return true;
    char allow[32];
    snprintf(allow, sizeof allow, "Allow: %s\r\n", methods);
    inbound_record_refusal(worker, exchange, 405, "wrong method");
    exchange_respond_error(exchange, 405, allow, text);
    return false;
}

/* Sets exchange->owner to the sender, or responds with 403. It runs for every request. */
static bool inbound_authorize_sender(struct worker *worker, struct exchange *exchange)
{
    const struct tls_peer *client = exchange->peer;
    const struct sender *known = exchange->owner;
    const char *domain = nullptr, *refusal = client->refusal;
    if (!refusal)
        refusal = node_authorize_sender(worker_get_node(worker), client->names, client->name_count,
                                        &domain);
    if (refusal) {
        inbound_refuse(worker, exchange, 403,
                       client->name_refusal ? client->name_refusal : refusal);
        return false;
    }
    if (!known)
        partner_tls_record(&worker->recorder, "sender", span_wrap(domain), client);
    if (!known || strcmp(known->domain, domain) != 0)
        exchange->owner = senders_find(&worker->relay->senders, domain);
    if (!exchange->owner)
        inbound_refuse(worker, exchange, 503, "out of memory");
    return exchange->owner != nullptr;
}

/* Returns the PSAP that is pulling, or nullptr after responding with 403. */
static const struct peer *inbound_authorize_psap(struct worker *worker, struct exchange *exchange)
{
    const struct peer *psap = routes_find_psap(&worker->termination, exchange);
    const char *refusal = exchange->peer->refusal;
    if (!psap)
        inbound_refuse(worker, exchange, 403,
                       refusal ? refusal
                               : "only a listed PSAP with delivery = pull or both may pull calls");
    else
        partner_tls_record(&worker->recorder, "sender", psap->uri.host, exchange->peer);
    return psap;
}

static bool inbound_serves_path(const struct worker *worker, struct span path)
{
    const struct config *config = worker_get_config(worker);
    bool accepted = uri_path_equal(worker_get_node(worker)->uri.path, path);
    for (size_t i = 0; !accepted && i < config->path_count; i++)
        accepted = uri_path_equal(span_wrap(config->paths[i]), path);
    return accepted;
}

/* Returns whether a drain has progressed too far for `worker` to accept a new message. */
static bool worker_is_closed(const struct worker *worker)
{
    return worker->drain_began && (!worker->relay->has_successor ||
                                   clock_get_now() > worker->drain_began + DRAIN_BUSY_GRACE);
}

static void inbound_on_head(void *context, struct exchange *exchange)
{
    struct worker *worker = context;
    const struct node *node = worker_get_node(worker);
    const char *methods =
        node->role == ENTITY_PSP ? routes_get_methods(node, exchange->path) : nullptr;
    exchange->kind = methods ? REQUEST_PULL : REQUEST_EDS;
    if (methods) {
        exchange->uses_problem_json = pull_request_accepts_json(exchange);
        if (inbound_authorize_psap(worker, exchange))
            inbound_require_method(worker, exchange, methods,
                                   "calls are pulled with GET, and acknowledged with POST");
        return;
    }
    if (!inbound_authorize_sender(worker, exchange))
        return;
    if (!inbound_serves_path(worker, exchange->path)) {
        /* `pemea ping` recognizes a relay, of any release, by this response body. */
        inbound_refuse(worker, exchange, 404, "this node's URI has another path");
        return;
    }
    if (!inbound_require_method(worker, exchange, "POST", "an EDS is sent with POST"))
        return;
    if (worker_is_closed(worker)) {
        inbound_refuse(worker, exchange, 503, "this node is shutting down");
        return;
    }
    exchange_charge_body(exchange, &worker->relay->memory,
                         &((struct sender *)exchange->owner)->memory);
}

/* Ends a message that starts no delivery: records `details`, sends `reply` and frees it. */
static void inbound_reply(struct worker *worker, struct exchange *exchange, const struct eds *eds,
                          struct buffer *reply, struct outcome_details details)
{
    if (reply->failed) {
        inbound_refuse(worker, exchange, 503, "out of memory");
    } else {
        struct log_context log_context = {};
        log_context_init(&log_context, worker->generation, eds,
                         ((struct sender *)exchange->owner)->domain);
        details.started = exchange->started;
        details.node = worker_get_node(worker);
        outcome_record(&worker->recorder, &log_context, &details);
        buffer_free(&log_context.json);
        exchange_respond_xml(exchange, buffer_get_span(reply));
    }
    buffer_free(reply);
}

static void inbound_reply_error(struct worker *worker, struct exchange *exchange,
                                const struct eds *eds, enum reply_reason reason,
                                const char *message)
{
    struct own_hop hop = {span_wrap(worker_get_node(worker)->uri_text), clock_get_utc_ms()};
    struct buffer reply = {};
    reply_write_error(&reply, eds, &hop, reason, message);
    inbound_reply(worker, exchange, eds, &reply,
                  (struct outcome_details){.outcome = OUTCOME_TTL_EXHAUSTED + (unsigned)reason,
                                           .reason = message,
                                           .error_in_response = true});
}

/* Replies with an EDR that names `candidate`, which is sent nothing. */
static void inbound_reply_as_shadow(struct worker *worker, struct exchange *exchange,
                                    const struct eds *eds, const struct route_candidate *candidate)
{
    const struct node *node = worker_get_node(worker);
    const struct peer *peer = &node->peers[candidate->peer];
    struct own_hop hop = {span_wrap(node->uri_text), clock_get_utc_ms()};
    struct buffer reply = {};
    reply_write_received(&reply, eds, &hop, entity_type_get_name(peer->type),
                         span_wrap(peer->uri_text));
    counter_add(&context_get_worker_peer(&worker->dispatcher.context, candidate->peer)
                     ->counts.outcomes[OUTCOME_SHADOW],
                1);
    inbound_reply(
        worker, exchange, eds, &reply,
        (struct outcome_details){.outcome = OUTCOME_SHADOW, .shadow_candidate = candidate});
}

/* Responds with 503 above the sender's rate. The body is read, so the connection stays open. */
static bool inbound_check_rate(struct worker *worker, struct exchange *exchange)
{
    const struct node *node = worker_get_node(worker);
    struct sender *sender = exchange->owner;
    size_t rate = node->rate_limited_count ? node_get_sender_rate(node, sender->domain) : 0;
    if (!rate || sender_acquire_rate_token(sender, rate, clock_get_now()))
        return true;
    char reason[80];
    snprintf(reason, sizeof reason, "this sender has passed its rate: [peer] rate = %zu", rate);
    inbound_refuse(worker, exchange, 503, reason);
    return false;
}

static void inbound_handle_eds(struct worker *worker, struct exchange *exchange)
{
    bool is_xml = http_type_is_xml(exchange->content_type);
    struct eds eds;
    struct span charset = http_type_get_charset(exchange->content_type);
    enum scan_status status = scanner_read_eds_without_callbacks(
        worker->scanner, &exchange->body, charset, &worker_get_config(worker)->scan, &eds);
    if (status == SCAN_NO_MEMORY) {
        inbound_refuse(worker, exchange, 503, "out of memory");
        return;
    }
    if (status == SCAN_BAD) {
        sender_count_message(exchange->owner, 0);
        inbound_reply_error(worker, exchange, &eds, REASON_BAD_MESSAGE, eds.error_message);
        return;
    }
    if (!eds.hop_count) /* this node's hop will be the first */
        eds.location.sent_ms = clock_get_utc_ms();
    location_resolve(&eds.location);
    if (eds.location.anomaly)
        eds_add_deviation(&eds, DEVIATION_POSITION_SWAPPED_AXES +
                                    (unsigned)(eds.location.anomaly - ANOMALY_SWAPPED_AXES));
    sender_count_message(exchange->owner,
                         eds.deviations | (uint32_t)!is_xml << DEVIATION_CONTENT_TYPE |
                             (uint32_t)exchange->peer->lacks_client_auth
                                 << DEVIATION_NO_CLIENT_AUTH |
                             (uint32_t)exchange->chunked << DEVIATION_CHUNKED |
                             (uint32_t)exchange->expects_continue << DEVIATION_EXPECT_CONTINUE);

    if (eds.other_namespace.length)
        namespace_counts_add(&worker->relay->telemetry.namespaces, eds.other_namespace);
    else
        counter_add(&worker->recorder.counts.in_eena_namespace, 1);

    struct decision decision;
    worker_decide(worker, &eds, &decision);
    if (decision.route.count == 0) {
        inbound_reply_error(worker, exchange, &eds, decision.reason, decision.message);
        return;
    }
    if (worker_get_config(worker)->is_shadow) {
        inbound_reply_as_shadow(worker, exchange, &eds, decision.route.candidates);
        return;
    }
    struct message *message = message_new(worker, exchange, &eds);
    if (!message) {
        inbound_refuse(worker, exchange, 503, "out of memory");
        return;
    }
    driver_start(message, &decision, nullptr);
}

static void inbound_on_request(void *context, struct exchange *exchange)
{
    struct worker *worker = context;
    if (exchange->kind == REQUEST_EDS) {
        if (inbound_check_rate(worker, exchange))
            inbound_handle_eds(worker, exchange);
        return;
    }
    const struct peer *psap = inbound_authorize_psap(worker, exchange);
    if (psap)
        routes_serve(&worker->termination, psap, exchange);
}

static void inbound_on_event(void *context, enum server_event event,
                             const struct exchange *exchange, int status, const char *reason)
{
    struct worker *worker = context;
    struct node_counts *counts = &worker->recorder.counts;
    switch (event) {
    case SERVER_HANDSHAKE_FULL:
        counter_add(&counts->handshakes_full, 1);
        break;
    case SERVER_HANDSHAKE_RESUMED:
        counter_add(&counts->handshakes_resumed, 1);
        break;
    case SERVER_HANDSHAKE_FAILED:
        counter_add(&counts->handshakes_failed, 1);
        refusal_record_connection(&worker->recorder, exchange, reason);
        break;
    case SERVER_DROPPED:
        counter_add(&counts->connections_dropped, 1);
        refusal_record_connection(&worker->recorder, exchange, reason);
        break;
    case SERVER_REFUSED:
        inbound_record_refusal(worker, exchange, status, reason);
        break;
    }
}

static void inbound_on_batch_end(void *context)
{
    struct worker *worker = context;
    /* Read two responses for each attempt started, so that a backlog shrinks. */
    client_poll_responses(worker->client, 2 * outbox_flush(worker));
}

const struct server_handlers inbound_handlers = {
    .on_head = inbound_on_head,
    .on_request = inbound_on_request,
    .on_batch_end = inbound_on_batch_end,
    .on_event = inbound_on_event,
};
