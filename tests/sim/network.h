/* The remote end of a connection: how a host handles a dial, a probe or a call. */
#pragma once

#include "state.h"

enum connection_fault {
    CONNECTION_SOUND,
    CONNECTION_FORGOTTEN, /* by a firewall, which drops its packets */
    CONNECTION_EXCESS,    /* over the host's limit, so the host resets it */
};

/* One request on one connection. */
struct exchange {
    struct host *to;
    struct body body;        /* `call` is nullptr for OPTIONS */
    struct attempt *attempt; /* or nullptr */
    const struct process *sender;
    enum connection_fault fault;
    void (*on_response)(struct exchange *exchange);
    void *owner; /* the sender's request; nullptr once it has closed */

    enum response response;
    int64_t retry_after, written_at;
    struct instance *node;      /* of a relay */
    struct exchange *next_copy; /* among those that have joined one delivery */
    struct timer timer;
};

/* Sends `exchange`, whose fields above `response` the caller sets. A hung host never responds. */
void exchange_start(struct exchange *exchange);

/* Sends a relay's `response` to `exchange`. */
void exchange_respond(struct exchange *exchange, enum response response);

/*
 * Returns true if a dial to `host` that starts now succeeds. Sets `at` to the time of the result.
 */
bool host_accepts_connection(struct host *host, int64_t *at);

/* Returns when a client sees `host` close a connection that is idle from `since`; or NEVER. */
int64_t host_get_close_time(const struct host *host, int64_t since);

/* Records for the oracle that `host` failed from `from` to `to`, outside its planned phases. */
void host_record_outage(struct host *host, int64_t from, int64_t to);
