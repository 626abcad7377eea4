/* Writes a request on an outbound connection, and reads its response. */
#include "http/client/upstream.h"

#include <stdio.h>

#include "http/client/socket.h"
#include "http/parser.h"

constexpr size_t SPARE_CAPACITY_MAX = 8 << 10;
constexpr size_t SLICES_MAX = 8;
constexpr size_t REASON_SIZE = 256;
constexpr unsigned LAST_READS_MAX = 256; /* a server that never stops sending must still time out */

/* Percent-encodes non-ASCII bytes, which a URI may contain but a request line may not. */
static void head_append_target(struct buffer *head, struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        if ((uint8_t)text.data[i] < 0x80)
            buffer_append(head, text.data + i, 1);
        else
            buffer_printf(head, "%%%02X", (uint8_t)text.data[i]);
    }
}

static void request_write_head(const struct request *request, struct buffer *head)
{
    size_t length = 0;
    for (size_t i = 0; i < request->body_count; i++)
        length += request->body[i].length;
    buffer_clear(head);
    buffer_append_text(head, request->kind == REQUEST_HANDSHAKE ? "OPTIONS" : request->method);
    buffer_append_text(head, " ");
    head_append_target(head, request->uri.path);
    head_append_target(head, request->uri.query);
    buffer_append_text(head, " HTTP/1.1\r\nHost: ");
    buffer_append_span(head, request->uri.authority);
    buffer_append_text(head, "\r\nAccept: ");
    buffer_append_text(head, request->accept ? request->accept : "application/xml");
    buffer_append_text(head, "\r\nAccept-Encoding: identity\r\nCache-Control: private");
    if (request->content_type) {
        buffer_append_text(head, "\r\nContent-Type: ");
        buffer_append_text(head, request->content_type);
    }
    if (length || (request->kind == REQUEST_EXCHANGE && strcmp(request->method, "POST") == 0)) {
        buffer_append_text(head, "\r\nContent-Length: ");
        buffer_append_number(head, length);
    }
    if (request->close)
        buffer_append_text(head, "\r\nConnection: close");
    buffer_append_text(head, "\r\n");
    if (request->headers)
        buffer_append_text(head, request->headers);
    buffer_append_text(head, "\r\n");
}

void upstream_send(struct upstream *upstream, struct request *request,
                   const struct client_settings *settings, int64_t now)
{
    struct buffer *head = &upstream->buffers->request_head;
    upstream->request = request;
    upstream->response_started = false;
    if (request->response_size)
        response_parser_reset(&upstream->parser, request->response_size, nullptr);
    else
        response_parser_reset(&upstream->parser, settings->response_size,
                              settings->response_size_key);
    upstream->since = now;
    int64_t due = upstream->since + request->response_timeout;
    timer_set(&upstream->timer,
              request->deadline && request->deadline < due ? request->deadline : due);
    request_write_head(request, head);
    if (head->failed || request->body_count >= SLICES_MAX) {
        upstream->stream.failed = true;
        stream_wake(&upstream->stream);
        return;
    }
    struct span slices[SLICES_MAX] = {buffer_get_span(head)};
    for (size_t i = 0; i < request->body_count; i++)
        slices[i + 1] = request->body[i];
    stream_write(&upstream->stream, slices, request->body_count + 1);
}

void upstream_set_idle(struct upstream *upstream, int64_t close_at)
{
    upstream->request = nullptr;
    timer_set(&upstream->timer, close_at);
}

static void upstream_fail(struct upstream *upstream, enum request_outcome outcome,
                          const char *reason)
{
    char text[REASON_SIZE]; /* `reason` may belong to the connection, which on_end closes */
    span_copy(span_wrap(reason), text, sizeof text);
    struct request_result result = {.outcome = outcome,
                                    .reason = text,
                                    .tls_error = tls_get_error(upstream->stream.tls),
                                    .status = upstream->parser.status};
    upstream->on_end(upstream, &result, false);
}

/* Moves `*from` to `*to`, and recycles the old `*to` as an empty `*from` unless it is large. */
static void buffer_move_and_recycle(struct buffer *from, struct buffer *to)
{
    struct buffer spare = *to;
    *to = *from;
    if (spare.capacity > SPARE_CAPACITY_MAX)
        buffer_free(&spare);
    buffer_clear(&spare);
    *from = spare;
}

static void upstream_deliver_response(struct upstream *upstream, bool reusable,
                                      bool may_be_truncated)
{
    struct request_result result = {
        .outcome = REQUEST_COMPLETED,
        .status = upstream->parser.status,
        .headers = buffer_get_span(&upstream->parser.headers),
        .body = buffer_get_span(&upstream->parser.body),
        .may_be_truncated = may_be_truncated,
    };
    /* The connection may be closed or reused while the callback still reads the response. */
    buffer_move_and_recycle(&upstream->parser.headers, &upstream->buffers->response_head);
    buffer_move_and_recycle(&upstream->parser.body, &upstream->buffers->response_body);
    struct span headers = result.headers, name, value;
    while (!result.content_type.length && http_parse_next_header(&headers, &name, &value))
        if (span_equal_fold(name, SPAN("Content-Type")))
            result.content_type = value;
    upstream->on_end(upstream, &result,
                     reusable && upstream->parser.keep_alive && !upstream->request->close &&
                         !upstream->stream.blocked && !upstream->stream.failed);
}

/* The connection has ended, with `status` from its last read. */
static void upstream_on_close(struct upstream *upstream, enum tls_status status)
{
    struct tls *tls = upstream->stream.tls;
    bool to_close = upstream->parser.state == RESPONSE_BODY_UNTIL_CLOSE;
    enum response_step step =
        upstream->request ? response_parser_finish(&upstream->parser) : RESPONSE_STEP_MORE;
    if (step == RESPONSE_STEP_END)
        upstream_deliver_response(upstream, false, to_close && !tls_has_close_notify(tls));
    else if (step == RESPONSE_STEP_ERROR)
        upstream_fail(upstream, REQUEST_BROKEN, upstream->parser.reason);
    else if (status == TLS_FAILED)
        upstream_fail(upstream, REQUEST_BROKEN, tls_get_error_message(tls));
    else
        upstream_fail(upstream, REQUEST_BROKEN, "the connection closed before the response");
}

enum upstream_input upstream_read(struct upstream *upstream)
{
    struct stream *stream = &upstream->stream;
    struct span input;
    enum tls_status status;
    /* Unsolicited input makes a connection unusable. */
    while ((status = stream_read(stream, &input)) == TLS_OK && upstream->request) {
        upstream->response_started = true;
        enum response_step step = response_parser_feed(&upstream->parser, &input);
        if (step == RESPONSE_STEP_END)
            upstream_deliver_response(upstream, input.length == 0 && !stream_has_input(stream),
                                      false);
        else if (step == RESPONSE_STEP_ERROR)
            upstream_fail(upstream, REQUEST_BROKEN, upstream->parser.reason);
        if (step != RESPONSE_STEP_MORE)
            return UPSTREAM_ENDED;
        if (!stream_has_input(stream) && !stream->failed)
            return UPSTREAM_WAITING;
    }
    if (status == TLS_WANT_READ && !stream->failed)
        return UPSTREAM_WAITING;
    upstream_on_close(upstream, status);
    return UPSTREAM_ENDED;
}

static void upstream_on_ready(struct stream *stream)
{
    upstream_read(container_of(stream, struct upstream, stream));
}

/* The response may have arrived while the loop was busy, so the socket is drained first. */
static void upstream_on_timeout(struct timer *timer)
{
    struct upstream *upstream = container_of(timer, struct upstream, timer);
    for (unsigned reads = 0; upstream->request && reads < LAST_READS_MAX; reads++) {
        if (upstream_read(upstream) == UPSTREAM_ENDED)
            return;
        if (!socket_is_ready(upstream->stream.fd, POLLIN))
            break;
    }
    char reason[REASON_SIZE];
    snprintf(reason, sizeof reason, "no response in time: timed out after %.0f ms",
             (double)(clock_get_now() - upstream->since) / 1e3);
    upstream_fail(upstream, REQUEST_TIMED_OUT, reason);
}

void upstream_detach(struct upstream *upstream)
{
    timer_cancel(&upstream->timer);
    stream_detach(&upstream->stream);
}

void upstream_attach(struct upstream *upstream, struct loop *loop, struct upstream_buffers *buffers)
{
    upstream->buffers = buffers;
    stream_open(&upstream->stream, loop, upstream->stream.fd, upstream->stream.tls,
                upstream_on_ready);
    timer_init(&upstream->timer, loop, upstream_on_timeout);
}

void upstream_open(struct upstream *upstream, struct loop *loop, int fd, struct tls *tls,
                   struct upstream_buffers *buffers, upstream_end_fn *on_end)
{
    *upstream = (struct upstream){.stream = {.fd = fd, .tls = tls}, .on_end = on_end};
    upstream_attach(upstream, loop, buffers);
}

void upstream_close(struct upstream *upstream)
{
    timer_cancel(&upstream->timer);
    stream_close(&upstream->stream);
    response_parser_free(&upstream->parser);
}

void upstream_buffers_free(struct upstream_buffers *buffers)
{
    buffer_free(&buffers->request_head);
    buffer_free(&buffers->response_head);
    buffer_free(&buffers->response_body);
}
