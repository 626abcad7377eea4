/*
 * The I/O of src/http/client, simulated around its real scheduler. No function here calls back
 * before it returns.
 */
#pragma once

#include "http/client/scheduler.h"
#include "network.h"

struct request {
    struct body body; /* `call` is nullptr for a probe */
    struct attempt *attempt;
    bool handshake_only, fresh, is_retry;
    int64_t start_by, end_by, timeout; /* by the node's clock; `end_by` may be NEVER */
    void (*on_sent)(struct request *request);
    void (*on_done)(struct request *request, enum response response, int64_t retry_after);

    /* Private to client.c. */
    struct pool *pool;
    struct scheduler_request scheduled;
    struct list sent_link;
    struct exchange *exchange;
    struct timer timer;
    unsigned writes;
    bool is_waiting;
};

/* Queues `request` in the pool of `worker` for `link`. Its `on_done` reports the result. */
void client_send(struct worker *worker, struct link *link, struct request *request);
/* Cancels `request`, and closes its connection if it was written. No callback follows. */
void client_abort(struct request *request);
