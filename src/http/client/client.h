/*
 * An HTTPS client on one loop. Each destination has a pool: a queue of requests, and connections.
 *
 * Dependencies go one way. client.c finds the pool. pool.c drives its scheduler (scheduler.c, with
 * queue.c and share.c), which has no I/O, on its connections (entry.c), and dials within a budget
 * (descriptor_budget.h). dial.c connects to a destination (destination.c), optionally through a
 * proxy (tunnel.c). upstream.c writes a request and reads the response (response_parser.c).
 * notifier.c runs the request's callbacks.
 */
#pragma once

#include "http/client/types.h"

struct client;

/* Returns a client on `loop` with a copy of `settings`, or nullptr if resources are exhausted. */
[[nodiscard]] struct client *client_new(struct loop *loop, const struct client_settings *settings);
/* Frees `client` (or nullptr), dropping its requests without callbacks. Not from on_done. */
void client_free(struct client *client);

/* Drops the requests and connections of `client`, whose loop ends before that of other clients. */
void client_close_pools(struct client *client);

/* Closes the connections that have been idle since `time` or longer. */
void client_close_idle(struct client *client, int64_t time);

/* Applies `settings`. A connection stays open if its server is still allowed and trusted. */
void client_configure(struct client *client, const struct client_settings *settings);

/* Starts `request`. Its on_done runs once, after this returns, and may resend or free it. */
void client_send(struct client *client, struct request *request);

/*
 * Drops `request` in any state without a callback, and closes its connection if it was written.
 * May be called from any callback, and on a finished request.
 */
void client_abort(struct client *client, struct request *request);

/*
 * Reads up to `count` responses that have already arrived in a pool with queued requests, without a
 * loop iteration. A busy server calls it between requests, so that it cannot accept work faster
 * than it forwards it. It calls on_done, and so must not be called from on_done.
 */
void client_poll_responses(struct client *client, size_t count);

/* Returns the totals over all pools. */
struct client_counts client_get_counts(const struct client *client);

/* Returns what the first connection negotiated. Its `version` is nullptr until there was one. */
struct tls_description client_describe_tls(const struct client *client);
