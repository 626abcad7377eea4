/* Starts an attempt, and converts its response to a result for the state machine. */
#include "relay/attempt.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/array.h"
#include "message/xml/namespaces.h"
#include "message/xml/tag.h"
#include "relay/outbox.h"
#include "termination/callback.h"

constexpr unsigned REASON_TOKEN_MAX = 40;

static void attempt_free(struct attempt *attempt)
{
    if (attempt->json.data)
        buffer_free(&attempt->json);
    free(attempt);
}

static void attempt_finish(struct attempt *attempt, const struct attempt_result *result)
{
    struct message *message = attempt->message;
    claim_end(attempt->claim, result->kind == RESULT_ACCEPTED);
    if (result->kind == RESULT_UNREADABLE) /* the spool entry lists the unconfirmed copies */
        spool_entry_rewrite(&message->spool_entry);
    outbox_dispatch(message, &(struct delivery_event){.kind = EVENT_RESULT,
                                                      .branch = attempt->branch,
                                                      .result = result});
    attempt_free(attempt);
}

/* Only a reason made of letters is logged, since any other might repeat caller data. */
static bool reason_is_token(struct span reason)
{
    for (size_t i = 0; i < reason.length; i++)
        if (ascii_fold_case(reason.data[i]) < 'a' || ascii_fold_case(reason.data[i]) > 'z')
            return false;
    return reason.length > 0 && reason.length <= REASON_TOKEN_MAX;
}

/*
 * Returns whether `body` is an HTML document, judged by its first tag. Content-Type is no guide:
 * many frameworks send text/html with any body.
 */
static bool body_is_html(struct span body)
{
    static const char *const names[] = {"html", "head",   "body", "title", "meta",
                                        "h1",   "script", "div",  "center"};
    if (span_starts_with(body, SPAN("\xEF\xBB\xBF")))
        body = span_skip_bytes(body, 3);
    body = span_trim(tag_skip_misc(body));
    if (!span_starts_with(body, SPAN("<")))
        return false;
    struct span tag = span_skip_bytes(span_cut(&body, '>'), 1), doctype = SPAN("!doctype");
    if (tag.length > doctype.length &&
        span_equal_fold((struct span){tag.data, doctype.length}, doctype))
        tag = span_trim(span_skip_bytes(tag, doctype.length));
    struct span name = {tag.data, 0};
    while (name.length < tag.length && !ascii_is_space(tag.data[name.length]))
        name.length++;
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (span_equal_fold(name, span_wrap(names[i])))
            return true;
    return false;
}

/* Classifies a 2xx response. One with a truncated body is unreadable. */
static void attempt_read_2xx(struct attempt *attempt, const struct request_result *response,
                             struct attempt_result *result, char reason[static PEER_REASON_SIZE])
{
    struct worker *worker = attempt->message->worker;
    struct scan_limits limits = worker_get_config(worker)->scan;
    /* The message's namespace may be one from [node] namespaces that a reload has removed. */
    struct span namespace_name = attempt->message->eds.other_namespace;
    limits.any_namespace = namespace_name.length && !namespace_get_group(namespace_name);
    struct scanned_reply read = {0};
    enum reply_type kind = response->outcome == REQUEST_COMPLETED && !attempt->json.length
                               ? scanner_read_reply(worker->scanner, response->body, &limits, &read)
                               : REPLY_TYPE_OTHER;
    if (read.repaired.length)
        counter_add(&attempt->branch->worker_peer->counts.repaired_replies, 1);
    if (kind == REPLY_TYPE_ERROR) {
        result->kind = RESULT_ERROR;
        result->maybe_received = false;
        attempt->error_reply = read.repaired.length ? read.repaired : response->body;
        span_copy(reason_is_token(read.reason) ? read.reason : SPAN("other"), reason,
                  PEER_REASON_SIZE);
    } else if (kind == REPLY_TYPE_RECEIVED ||
               ((attempt->any_2xx || attempt->json.length) && !body_is_html(response->body))) {
        result->kind = RESULT_ACCEPTED;
    } else {
        result->kind = RESULT_UNREADABLE;
        snprintf(reason, PEER_REASON_SIZE, "the next hop answered HTTP %d; %s", response->status,
                 response->outcome != REQUEST_COMPLETED ? response->reason
                 : body_is_html(response->body)         ? "it is an HTML page"
                                                        : "it is neither an EDR nor an error");
    }
}

/* Returns why a server would refuse the client certificate of `attempt`, or nullptr. */
static const char *attempt_get_client_certificate_error(const struct attempt *attempt)
{
    struct client_settings settings;
    generation_set_transport(attempt->message->worker->generation,
                             attempt->branch->worker_peer->peer, attempt->request.uri.host,
                             &settings);
    return tls_context_check_client_certificate(settings.tls);
}

static void attempt_read_status(struct attempt *attempt, const struct request_result *response,
                                struct attempt_result *result, char reason[static PEER_REASON_SIZE])
{
    int status = response->status;
    /* nginx responds with 400 to a certificate that it refuses. */
    const char *hint =
        status == 400 || status == 403 ? attempt_get_client_certificate_error(attempt) : nullptr;
    snprintf(reason, PEER_REASON_SIZE, "the next hop answered HTTP %d%s%s", status,
             hint ? "; " : "", hint ? hint : "");
    bool is_rejected = status == 400 || status == 413 || status == 415 || status == 422;
    result->kind = status / 100 == 3 ? RESULT_REDIRECT
                   : is_rejected     ? RESULT_REJECTED
                                     : RESULT_REFUSED;
    result->maybe_received = response->send_count > 1 || (status / 100 != 4 && status != 503);
    result->retry_after = response_get_retry_after(response);
}

static void attempt_on_done(struct request *request, const struct request_result *response)
{
    static const enum result_kind kinds[] = {
        [REQUEST_FORBIDDEN] = RESULT_NOT_SENT,   [REQUEST_UNREACHABLE] = RESULT_UNREACHABLE,
        [REQUEST_NOT_STARTED] = RESULT_NOT_SENT, [REQUEST_TIMED_OUT] = RESULT_TIMED_OUT,
        [REQUEST_BROKEN] = RESULT_REFUSED,
    };
    struct attempt *attempt = container_of(request, struct attempt, request);
    char reason[PEER_REASON_SIZE];
    struct attempt_result result = {.reason = reason,
                                    .sends = response->send_count,
                                    .maybe_received = response->send_count > 0};
    reason[0] = '\0';
    if (response->status / 100 == 2) {
        attempt_read_2xx(attempt, response, &result, reason);
    } else if (response->outcome == REQUEST_COMPLETED) {
        attempt_read_status(attempt, response, &result, reason);
    } else {
        result.kind = kinds[response->outcome];
        result.reason = response->reason;
    }
    attempt_finish(attempt, &result);
}

static void attempt_on_sent(struct request *request)
{
    struct attempt *attempt = container_of(request, struct attempt, request);
    outbox_dispatch(attempt->message,
                    &(struct delivery_event){.kind = EVENT_SENT, .branch = attempt->branch});
}

static void attempt_on_stored(void *attempt, enum write_status status, const char *reason)
{
    attempt_finish(attempt,
                   &(struct attempt_result){.kind = status == WRITE_OK        ? RESULT_ACCEPTED
                                                    : status == WRITE_REFUSED ? RESULT_UNSTORABLE
                                                                              : RESULT_STORE_DOWN,
                                            .reason = reason});
}

/* If `part` lies in `text`, returns the same range of `copy`; otherwise returns `part`. */
static struct span span_rebase(struct span part, struct span text, const char *copy)
{
    bool inside = part.data >= text.data && part.data <= text.data + text.length;
    return inside ? (struct span){copy + (part.data - text.data), part.length} : part;
}

bool attempt_queue(struct message *message, struct branch *branch, const struct send_params *params)
{
    const struct peer *peer = branch->worker_peer->peer;
    struct span uri = span_wrap(peer->uri_text);
    struct attempt *attempt = malloc(sizeof *attempt + uri.length + 1);
    branch->attempt = attempt;
    if (!attempt)
        return false;
    *attempt = (struct attempt){
        .request = {.method = "POST",
                    .uri = peer->uri,
                    .pool = branch->worker_peer->state->name,
                    .content_type = XML_CONTENT_TYPE,
                    .body = message->splice.slices,
                    .body_count = SPLICE_SLICES,
                    .start_deadline = params->start_by,
                    .deadline = params->end_by,
                    .response_timeout = params->timeout,
                    .flow = message->sender->flow,
                    .fresh = params->fresh,
                    .is_retry = branch->timeouts > 0,
                    .close = !peer->pooled,
                    .on_sent = attempt_on_sent,
                    .on_done = attempt_on_done},
        .message = message,
        .branch = branch,
        .destination = {peer->type, {attempt->uri, uri.length}},
        .any_2xx = peer->any_2xx,
    };
    memcpy(attempt->uri, uri.data, uri.length + 1);
    struct uri *parts = &attempt->request.uri;
    parts->host = span_rebase(parts->host, uri, attempt->uri);
    parts->path = span_rebase(parts->path, uri, attempt->uri);
    parts->authority = span_rebase(parts->authority, uri, attempt->uri);
    parts->query = span_rebase(parts->query, uri, attempt->uri);
    list_append(&message->worker->outbox, &attempt->outbox_link);
    return true;
}

static void attempt_on_duplicate_check(void *context, bool is_duplicate)
{
    struct attempt *attempt = context;
    if (!is_duplicate) {
        attempt_start(attempt);
        return;
    }
    attempt->message->duplicate_for = attempt->branch;
    counter_add(&attempt->branch->worker_peer->counts.duplicates_dropped, 1);
    attempt_finish(attempt, &(struct attempt_result){.kind = RESULT_HANDLED_LOCALLY});
}

/* Checks, once, whether the peer has accepted the message before. True if the result is pending. */
static bool attempt_start_duplicate_check(struct attempt *attempt)
{
    const struct peer *peer = attempt->branch->worker_peer->peer;
    struct fingerprint fingerprint;
    if (!peer || !peer->deduplicates || attempt->claim ||
        !fingerprint_make(&fingerprint, &attempt->message->eds, attempt->destination.uri))
        return false;
    /* The first copy may have expired from the store while its fingerprint is still cached. */
    if (attempt->branch->stores &&
        worker_get_config(attempt->message->worker)->records.age < DEDUPE_TTL)
        return false;
    int64_t now = clock_get_now(), half_time = now + (attempt->request.start_deadline - now) / 2;
    attempt->claim = claim_begin(attempt->message->worker->dedupe, &fingerprint, half_time,
                                 attempt_on_duplicate_check, attempt);
    if (attempt->claim && attempt->branch->stores)
        claim_bind_to_store(attempt->claim);
    return attempt->claim != nullptr;
}

/* Replaces the request's XML with the JSON form of `call`. Returns false when out of memory. */
static bool attempt_use_json(struct attempt *attempt, struct terminating_call *call)
{
    attempt->json = terminating_call_move_json(call);
    attempt->json_body = buffer_get_span(&attempt->json);
    attempt->request.content_type = attempt->request.accept = JSON_CONTENT_TYPE;
    attempt->request.body = &attempt->json_body;
    attempt->request.body_count = 1;
    return attempt->json.length > 0;
}

/* Parses the message if the attempt needs its content. Returns false when out of memory. */
static bool attempt_prepare_content(struct attempt *attempt, const struct peer *peer)
{
    if (!attempt->branch->stores && !peer_is_proxied(peer))
        return true;
    /* If parsing failed when the peer was selected, is_discovery was left false. */
    struct terminating_call *call = message_get_call(attempt->message);
    if (!call || call->offers.is_discovery != attempt->branch->is_discovery)
        return false;
    return !peer->accepts_json || peer->pulls || attempt_use_json(attempt, call);
}

void attempt_start(struct attempt *attempt)
{
    if (attempt_start_duplicate_check(attempt))
        return;
    struct message *message = attempt->message;
    const struct branch *branch = attempt->branch;
    const struct peer *peer = branch->worker_peer->peer;
    if (!peer || !attempt_prepare_content(attempt, peer)) {
        attempt_finish(
            attempt, &(struct attempt_result){.kind = RESULT_NOT_SENT, .reason = "out of memory"});
    } else if (branch->is_discovery) {
        attempt_finish(attempt, &(struct attempt_result){.kind = RESULT_HANDLED_LOCALLY});
    } else if (branch->stores) {
        terminating_call_store(message->call, peer, attempt_on_stored, attempt);
    } else {
        if ((peer->stores_calls || peer->capability_count) && message_get_call(message))
            attempt->request.headers =
                terminating_call_store_with_push(message->call, branch->worker_peer);
        client_send(message->worker->client, &attempt->request);
    }
}

void attempt_cancel(struct branch *branch)
{
    struct attempt *attempt = branch->attempt;
    if (!attempt)
        return;
    list_remove(&attempt->outbox_link);
    claim_end(attempt->claim, false);
    /* A write that EVENT_SENT has not yet reported may be a duplicate too. */
    const struct request_progress *progress = &attempt->request.progress;
    branch_count_resends(branch, progress->send_count +
                                     (progress->written && !list_is_empty(&progress->sent_link)));
    client_abort(attempt->message->worker->client, &attempt->request);
    branch->attempt = nullptr;
    attempt_free(attempt);
}
