/* One attempt to hand a message to a peer, by an HTTP request or through the store. */
#pragma once

#include "relay/message.h"

struct attempt {
    struct request request;
    struct message *message;
    struct branch *branch;
    struct list outbox_link; /* until the attempt starts */
    struct claim *claim;     /* for a peer with deduplicate = yes; or nullptr */
    struct span error_reply; /* the peer's error document, while its result is handled */
    struct span json_body;
    struct buffer json; /* the request body, if it is JSON; any 2xx but HTML is then a receipt */

    /* Copied from the configuration, which a reload may free meanwhile. */
    struct receipt_destination destination;
    bool any_2xx;
    char uri[];
};

/* Appends an attempt with `params` for `branch` to the outbox. Returns false when out of memory. */
[[nodiscard]] bool attempt_queue(struct message *message, struct branch *branch,
                                 const struct send_params *params);

/* Starts `attempt`, which has left the outbox. It may dispatch its events before returning. */
void attempt_start(struct attempt *attempt);

/* Frees the attempt of `branch`, if it has one. No event follows. */
void attempt_cancel(struct branch *branch);
