/*
 * A message from its routing decision to its outcome: its bytes, its scan, its reply and its posts.
 * It has no pointer into the configuration, so a reload frees the old generation at once.
 */
#pragma once

#include "node/decide.h"
#include "relay/internal.h"
#include "telemetry/outcome.h"
#include "termination/call.h"

/* A peer as an EDR names it. */
struct receipt_destination {
    enum entity_type type;
    struct span uri;
};

struct message {
    struct worker *worker;
    struct sender *sender;
    struct exchange *exchange; /* nullptr once the sender has its response */
    int64_t paused;            /* clock_get_paused_time() on arrival */
    int64_t hop_time_ms;       /* the time in this node's hop */
    size_t charged;            /* bytes of [limits] memory */

    struct buffer body;
    struct eds eds; /* the only scan of `body` */
    struct splice splice;
    struct log_context log_context;
    struct terminating_call *call; /* see message_get_call */
    const struct peer_state *capabilities_posted_for;
    /* Set if it is a stored call on its way to a fallback. That has no spool entry, no post and no
     * outcome, because it stays in the store. */
    struct pass *pass;

    struct buffer receipt;                 /* the EDR, until it is sent */
    struct list receipt_link;              /* in worker->receipts meanwhile */
    const struct peer_state *receipt_peer; /* that the EDR names; only compared */
    struct buffer error;                   /* the best candidate's error document, as received */

    struct copy_link copy_link;
    struct spool_entry spool_entry;
    bool is_taken_over, has_outcome;
    const struct branch *duplicate_for; /* whose peer had already accepted it, or nullptr */

    struct timer timer;
    struct delivery delivery;
    alignas(struct eds_hop) char eds_storage[];
};

/*
 * Creates a message from the body of `exchange`, whose scan is `eds`, and takes over the body and
 * its memory charge. Returns nullptr when out of memory.
 */
struct message *message_new(struct worker *worker, struct exchange *exchange,
                            const struct eds *eds);

/* As message_new for a call that another node received from `sender` at `received_ms`. */
struct message *message_restore(struct worker *worker, struct sender *sender, struct buffer *body,
                                const struct eds *eds, int64_t received_ms);
void message_free(struct message *message);

/* Returns the content of `message`, which the first call parses. nullptr when out of memory. */
struct terminating_call *message_get_call(struct message *message);

/* Writes an EDR that names `destination`, unless the sender has its response. */
void message_write_receipt(struct message *message, const struct receipt_destination *destination);

/* Responds with `document` if the exchange is open, or with 503 if writing that failed. */
void message_respond(struct message *message, const struct buffer *document);

/*
 * Sends message->receipt if message->exchange is still open. Afterwards a delivery failure must be
 * reported to onErrorPost.
 */
void message_acknowledge(struct message *message);

/* Posts the capabilities of `worker_peer` to the AP if it is proxied, unless that was done last. */
void message_post_capabilities(struct message *message, struct worker_peer *worker_peer);

/* Copies the next hop's `error` document for END_IN_ERROR. */
void message_keep_error(struct message *message, struct span error);

/*
 * Performs the ACTION_END `action`: informs the sender or the AP, and records the outcome.
 * `destination` is used if the call arrived.
 */
void message_end(struct message *message, const struct action *action,
                 const struct receipt_destination *destination);

/* Fills `decision` for `eds` by the current configuration, overrides and time of `worker`. */
void worker_decide(const struct worker *worker, const struct eds *eds, struct decision *decision);

/* Responds to `exchange` with status 200 and `document`, an EDR or an error. */
void exchange_respond_xml(struct exchange *exchange, struct span document);
