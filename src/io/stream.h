/* A connected socket on a loop, with TLS or without. Steady traffic needs no epoll_ctl calls. */
#pragma once

#include "io/batch.h"

struct stream {
    int fd;
    struct tls *tls;
    bool blocked; /* written bytes are still waiting for the socket */
    bool failed;  /* a write failed; input that the peer sent earlier can still be read */
    bool paused, corked;
    struct batch *batch; /* with TLS only */
    struct batch_member member;
    struct buffer unsent; /* without TLS only */
    struct event readable, writable;
    void (*on_ready)(struct stream *stream);
};

/*
 * Opens `stream` on `loop`, and takes ownership of `fd` and `tls` (or nullptr). `on_ready` is
 * called when input may be available, when the stream unblocks, and after a write has failed or a
 * deferred write has blocked; never from within a stream function.
 */
void stream_open(struct stream *stream, struct loop *loop, int fd, struct tls *tls,
                 void (*on_ready)(struct stream *stream));
void stream_close(struct stream *stream);
/* Removes `stream` from its loop. Any thread may then pass its `fd` and `tls` to stream_open. */
void stream_detach(struct stream *stream);

/*
 * As tls_read, but never returns TLS_WANT_WRITE. `*input` is valid until this thread's next read.
 */
[[nodiscard]] enum tls_status stream_read(struct stream *stream, struct span *input);
/* Returns whether TLS has buffered input, for which the socket does not become readable. */
bool stream_has_input(const struct stream *stream);

/* Sends or buffers all `count` `slices`. It may set `blocked` or `failed`. */
void stream_write(struct stream *stream, const struct span *slices, size_t count);

/*
 * Sets TCP_CORK. stream_shutdown or stream_close must follow immediately. The last write,
 * close_notify and the FIN are then sent as one packet instead of three.
 */
void stream_cork(struct stream *stream);

/* Ends TLS and shuts down the write side. Later reads return the peer's raw bytes. */
void stream_shutdown(struct stream *stream);

/* Stops watching for input if `paused`, or else resumes. */
void stream_pause(struct stream *stream, bool paused);
/* Schedules a call of on_ready. */
void stream_wake(struct stream *stream);

/*
 * Sets TCP_NODELAY and keep-alives on the outbound socket `fd`. They preserve a firewall's state
 * for an idle connection, or detect its loss.
 */
void socket_set_client_options(int fd);
