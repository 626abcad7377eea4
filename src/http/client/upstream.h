/* An established outbound connection, independent of any pool. It carries one request at a time. */
#pragma once

#include "http/client/response_parser.h"
#include "http/client/types.h"
#include "io/stream.h"

/* One set serves all of a loop's connections. */
struct upstream_buffers {
    struct buffer request_head;                 /* being written */
    struct buffer response_head, response_body; /* of the latest result */
};

struct upstream;

/*
 * Called when the request has ended, or an idle connection has closed. The callee must close
 * `upstream` or, if `reusable`, may make it idle. `result` stays valid in either case.
 */
typedef void upstream_end_fn(struct upstream *upstream, struct request_result *result,
                             bool reusable);

struct upstream {
    struct stream stream;
    struct response_parser parser;
    struct timer timer;
    struct upstream_buffers *buffers;
    upstream_end_fn *on_end;
    struct request *request; /* nullptr while idle */
    int64_t since;           /* when the request was written */
    bool response_started;   /* some input has arrived for this request */
};

/* Opens `upstream` on `loop`, and takes ownership of `fd` and `tls`. `buffers` is shared. */
void upstream_open(struct upstream *upstream, struct loop *loop, int fd, struct tls *tls,
                   struct upstream_buffers *buffers, upstream_end_fn *on_end);
void upstream_close(struct upstream *upstream);

/* Neither calls on_end before returning. */
void upstream_send(struct upstream *upstream, struct request *request,
                   const struct client_settings *settings, int64_t now);
void upstream_set_idle(struct upstream *upstream, int64_t close_at);

/* Removes the idle `upstream` from its loop, and adds it to `loop`, which may be another thread's.
 */
void upstream_detach(struct upstream *upstream);
void upstream_attach(struct upstream *upstream, struct loop *loop,
                     struct upstream_buffers *buffers);

enum upstream_input {
    UPSTREAM_WAITING,
    UPSTREAM_ENDED, /* on_end was called, so the connection may be gone */
};

/* Reads the available input, without waiting for a read event. */
enum upstream_input upstream_read(struct upstream *upstream);

void upstream_buffers_free(struct upstream_buffers *buffers);
