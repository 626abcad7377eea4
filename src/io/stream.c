/* Reads and writes on one connection, and the events that they wait for. */
#include "io/stream.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

static enum tls_status plain_flush(struct stream *stream)
{
    struct buffer *unsent = &stream->unsent;
    if (unsent->failed)
        return TLS_FAILED;
    if (unsent->length) {
        ssize_t sent = send(stream->fd, unsent->data, unsent->length, MSG_NOSIGNAL);
        if (sent < 0)
            return errno == EAGAIN || errno == EINTR ? TLS_WANT_WRITE : TLS_FAILED;
        unsent->length -= (size_t)sent;
        memmove(unsent->data, unsent->data + sent, unsent->length);
    }
    if (unsent->length)
        return TLS_WANT_WRITE;
    buffer_free(unsent);
    return TLS_OK;
}

/* Updates `blocked` and `failed` from the `status` of a write or a flush. */
static void stream_handle_write_status(struct stream *stream, enum tls_status status)
{
    stream->blocked = status == TLS_WANT_WRITE && event_add(&stream->writable, nullptr) == 0;
    if (status != TLS_OK && !stream->blocked) {
        stream->failed = true;
        stream_wake(stream);
    }
}

static void stream_on_event(evutil_socket_t, short what, void *context)
{
    struct stream *stream = context;
    if (what & EV_WRITE) {
        stream_handle_write_status(stream,
                                   stream->tls ? tls_flush(stream->tls) : plain_flush(stream));
        if (stream->blocked)
            return;
    }
    if (stream->tls)
        batch_add_reader(stream->batch, &stream->member);
    else
        stream->on_ready(stream);
}

static void stream_on_batch_read(struct batch_member *member)
{
    struct stream *stream = container_of(member, struct stream, member);
    stream->on_ready(stream);
}

static void stream_on_batch_written(struct batch_member *member, enum tls_status status)
{
    struct stream *stream = container_of(member, struct stream, member);
    stream_handle_write_status(stream, status);
    if (stream->blocked)
        stream_wake(stream);
}

/* Sends any deferred write first, to preserve the order of operations on `stream`. */
static void stream_flush_deferred(struct stream *stream)
{
    if (stream->member.has_deferred_write)
        batch_flush(stream->batch);
}

void stream_open(struct stream *stream, struct loop *loop, int fd, struct tls *tls,
                 void (*on_ready)(struct stream *stream))
{
    *stream = (struct stream){.fd = fd, .tls = tls, .paused = true, .on_ready = on_ready};
    stream->batch = tls ? batch_get(loop) : nullptr;
    stream->member = (struct batch_member){.fd = fd,
                                           .tls = tls,
                                           .on_read = stream_on_batch_read,
                                           .on_written = stream_on_batch_written};
    list_init(&stream->member.reader_link);
    event_assign(&stream->readable, loop_get_base(loop), fd, EV_READ | EV_PERSIST, stream_on_event,
                 stream);
    event_assign(&stream->writable, loop_get_base(loop), fd, EV_WRITE, stream_on_event, stream);
    stream_pause(stream, false);
    if (stream_has_input(stream))
        stream_wake(stream);
}

void stream_detach(struct stream *stream)
{
    stream_flush_deferred(stream);
    list_remove(&stream->member.reader_link);
    event_del(&stream->readable);
    event_del(&stream->writable);
}

void stream_close(struct stream *stream)
{
    stream_detach(stream);
    tls_free(stream->tls);
    if (stream->corked) /* with unread input, close would discard the corked data */
        shutdown(stream->fd, SHUT_WR);
    close(stream->fd);
    buffer_free(&stream->unsent);
}

enum tls_status stream_read(struct stream *stream, struct span *input)
{
    static thread_local alignas(64) char out[TLS_READ_SIZE];
    input->data = out;
    stream_flush_deferred(stream);
    if (stream->tls) {
        enum tls_status status = tls_read(stream->tls, out, sizeof out, &input->length);
        if (status != TLS_WANT_WRITE)
            return status;
        stream_handle_write_status(stream, status);
        return TLS_WANT_READ;
    }
    ssize_t received = recv(stream->fd, out, sizeof out, 0);
    if (received < 0)
        return errno == EAGAIN || errno == EINTR ? TLS_WANT_READ : TLS_FAILED;
    input->length = (size_t)received;
    return received ? TLS_OK : TLS_CLOSED;
}

bool stream_has_input(const struct stream *stream)
{
    return stream->tls && tls_has_input(stream->tls);
}

void stream_write(struct stream *stream, const struct span *slices, size_t count)
{
    stream_flush_deferred(stream);
    if (stream->failed)
        return;
    if (stream->tls) {
        if (!batch_write(stream->batch, &stream->member, slices, count))
            stream_handle_write_status(stream, tls_write(stream->tls, slices, count));
        return;
    }
    for (size_t i = 0; i < count; i++)
        buffer_append_span(&stream->unsent, slices[i]);
    stream_handle_write_status(stream, plain_flush(stream));
}

void stream_cork(struct stream *stream)
{
    const int on = 1;
    stream->corked = setsockopt(stream->fd, IPPROTO_TCP, TCP_CORK, &on, sizeof on) == 0;
}

void stream_shutdown(struct stream *stream)
{
    stream_flush_deferred(stream);
    tls_free(stream->tls);
    stream->tls = stream->member.tls = nullptr;
    shutdown(stream->fd, SHUT_WR);
}

void stream_pause(struct stream *stream, bool paused)
{
    if (stream->paused == paused)
        return;
    stream->paused = paused;
    if (paused)
        event_del(&stream->readable);
    else if (event_add(&stream->readable, nullptr) != 0)
        stream_handle_write_status(stream, TLS_FAILED);
}

void stream_wake(struct stream *stream)
{
    event_active(&stream->readable, EV_READ, 0);
}

void socket_set_client_options(int fd)
{
    const int on = 1, idle_seconds = 15, interval_seconds = 2, probe_count = 3;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &idle_seconds, sizeof idle_seconds);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &interval_seconds, sizeof interval_seconds);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &probe_count, sizeof probe_count);
}
