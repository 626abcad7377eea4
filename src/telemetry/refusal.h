/*
 * Logs and counts requests and connections that end before a message is read. Any client can cause
 * these lines, so except for authenticated partners a worker writes at most 40 of them in a tick,
 * and 200 more for clients that a trusted CA names.
 */
#pragma once

#include "http/server/exchange.h"
#include "node/node.h"
#include "telemetry/recorder.h"

struct refusal {
    const struct node *node;
    const char *sender; /* the authorized domain, or nullptr */
    bool is_pull;       /* the request is for the PSAP's API */
    int status;
    const char *reason;
};

/* Records the `refusal` of `exchange`. That of a health probe is not counted as a failure. */
void refusal_record_request(struct recorder *recorder, const struct exchange *exchange,
                            const struct refusal *refusal);

/* Records that the connection of `exchange` ended for `reason` before it carried a request. */
void refusal_record_connection(struct recorder *recorder, const struct exchange *exchange,
                               const char *reason);
