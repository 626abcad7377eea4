/* A request may have effects at the AP, so only one that was refused with 403 is repeated. */
#include "termination/capability_proxy.h"

#include "call/capabilities.h"
#include "delivery/policy.h"
#include "node/authorize.h"
#include "termination/call_writer.h"
#include "termination/callback.h"
#include "termination/fetch.h"

constexpr int64_t PROXY_TIMEOUT = SECONDS(5);
constexpr size_t PROXY_BODY_MAX = 1 << 20; /* of a response; a request's is [limits] body */

/* `status` is the AP's, unless there is a `failure`. The URI may identify the caller. */
static void proxy_record(const struct capability_proxy *proxy, int status, const char *failure)
{
    struct buffer *line =
        pull_begin_line(proxy->pull, "capability", failure ? "failed" : "relayed");
    char id[CALL_ID_TEXT_SIZE];
    log_add_msg_seq(line, proxy->msg_seq);
    json_write_string(line, "id", call_id_format(proxy->id, id));
    json_write_uint(line, "status", (uint64_t)status);
    if (proxy->request.uri.host.length) {
        json_write_span(line, "type", log_truncate(proxy->capability));
        json_write_span(line, "ap", proxy->request.uri.host);
    }
    if (failure)
        json_write_string(line, "cause", failure);
    recorder_write_line(proxy->pull->termination->recorder, LOG_IMPORTANT);
}

static void proxy_refuse(struct capability_proxy *proxy, int status, const char *reason)
{
    proxy_record(proxy, status, reason);
    pull_refuse(proxy->pull, status, reason);
}

static void proxy_send(struct timer *timer)
{
    struct capability_proxy *proxy = container_of(timer, struct capability_proxy, retry);
    struct termination *termination = proxy->pull->termination;
    if (!termination_is_listed_ap(termination, proxy->request.uri.host)) {
        proxy_refuse(proxy, 502, "the AP has left the entity list");
        return;
    }
    proxy->may_be_early = callback_is_posting_capabilities(termination, proxy->request.uri.host);
    termination->pulls_fetching++;
    client_send(termination->client, &proxy->request);
}

static void proxy_on_done(struct request *request, const struct request_result *result)
{
    struct capability_proxy *proxy = container_of(request, struct capability_proxy, request);
    struct pull *pull = proxy->pull;
    int64_t due =
        clock_get_now() + policy_compute_backoff(++proxy->failures, &pull->termination->random);
    pull->termination->pulls_fetching--;
    if (result->outcome != REQUEST_COMPLETED) {
        proxy_refuse(proxy, result->outcome == REQUEST_TIMED_OUT ? 504 : 502, result->reason);
        return;
    }
    if (result->status == 403 && proxy->may_be_early &&
        due < pull->exchange->started + PROXY_TIMEOUT / 2) {
        timer_set(&proxy->retry, due);
        return;
    }
    if (result->status == 410)
        call_writer_end_call(pull->termination, proxy->id, false);
    proxy_record(proxy, result->status, nullptr);
    buffer_clear(&proxy->content_type);
    buffer_append_printable(&proxy->content_type, result->content_type);
    buffer_append_text(&pull->headers, "Pemea-Origin: ap\r\n");
    buffer_append_span(&pull->body, result->body);
    pull_respond(pull, result->status,
                 proxy->content_type.length ? buffer_get_text(&proxy->content_type) : nullptr);
}

/* Sets `uri` from the first offer that matches and names a listed AP. Returns 0, 404 or 502. */
static int proxy_find_uri(const struct capability_proxy *proxy, struct uri *uri)
{
    const struct node *node = &proxy->pull->termination->generation->node;
    int status = 404;
    for (struct span rest = proxy->offers; rest.length && status;) {
        struct capability_offer offer = capability_offer_parse_next(&rest);
        if (offer_matches(offer.type, offer.protocol, proxy->capability))
            status = node_authorize_callback(node, offer.uri, uri) ? 502 : 0;
    }
    return status;
}

void capability_proxy_start(struct capability_proxy *proxy)
{
    struct termination *termination = proxy->pull->termination;
    const struct exchange *exchange = proxy->pull->exchange;
    bool is_post = strcmp(exchange->method, "POST") == 0;
    struct uri uri;
    char *text = proxy->decoded_capability;
    if (span_copy(proxy->capability, text, sizeof proxy->decoded_capability))
        proxy->capability = (struct span){text, uri_decode(text, proxy->capability.length)};
    int refusal = proxy_find_uri(proxy, &uri);
    if (refusal) {
        proxy_refuse(proxy, refusal,
                     refusal == 404 ? "the call does not offer that capability"
                                    : "the URI is not an https URI of an AP in the entity list");
        return;
    }
    buffer_append_printable(&proxy->content_type, exchange->content_type.length
                                                      ? exchange->content_type
                                                      : SPAN("application/octet-stream"));
    buffer_append_printable(&proxy->accept,
                            exchange->accept.length ? exchange->accept : SPAN("*/*"));
    proxy->body = buffer_get_span(&exchange->body);
    int64_t deadline = clock_get_now() + PROXY_TIMEOUT;
    proxy->request = (struct request){
        .method = is_post ? "POST" : "GET",
        .uri = uri,
        .content_type = is_post ? buffer_get_text(&proxy->content_type) : nullptr,
        .accept = buffer_get_text(&proxy->accept),
        .body = &proxy->body,
        .body_count = is_post,
        .start_deadline = deadline,
        .deadline = deadline,
        .response_timeout = PROXY_TIMEOUT,
        .response_size = PROXY_BODY_MAX,
        .flow = FETCH_FLOW,
        .on_done = proxy_on_done,
    };
    timer_init(&proxy->retry, termination->loop, proxy_send);
    if (proxy->content_type.failed || proxy->accept.failed)
        proxy_refuse(proxy, 503, "out of memory");
    else if (termination->pulls_fetching >= PULLS_FETCHING_MAX)
        proxy_refuse(proxy, 503, "too many fetches are under way");
    else
        proxy_send(&proxy->retry);
}

void capability_proxy_free(struct capability_proxy *proxy)
{
    buffer_free(&proxy->content_type);
    buffer_free(&proxy->accept);
}
