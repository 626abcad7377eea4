/*
 * A message that this node terminates, or stores for a PSAP. It is parsed into a tree once; the
 * parts that are needed later are copied out, and the tree is freed.
 */
#pragma once

#include "call/call.h"
#include "call/capabilities.h"
#include "message/splice.h"
#include "termination/call_writer.h"

/* Every pointer must outlive the call. */
struct terminating_call_params {
    struct termination *termination;
    const struct eds *eds;
    const struct splice *splice;
    int64_t received_ms; /* the time in this node's hop */
    void *owner;         /* for termination->on_stored */
    struct span sender;  /* its domain */
    struct span visited; /* see struct call_details */
};

struct terminating_call {
    struct terminating_call_params params;
    struct call_metadata metadata;
    struct capability_offers offers;
    struct buffer json;         /* until terminating_call_move_json */
    struct buffer ids;          /* under which it was stored; see call_writer_put */
    struct store_write *writes; /* see terminating_call_store_with_push */
};

/* Parses the message, and with `needs_json` also writes its JSON. nullptr when out of memory. */
struct terminating_call *terminating_call_new(const struct terminating_call_params *params,
                                              bool needs_json);
/* `call` may be nullptr. Store writes in progress finish without calling `on_stored`. */
void terminating_call_free(struct terminating_call *call);

/* Returns the bytes of memory that `call` uses while it waits, and so without `json`. */
size_t terminating_call_get_size(const struct terminating_call *call);

/*
 * Returns the JSON form of `call`, which the caller frees; it is empty when out of memory. A
 * waiting call keeps no JSON, so for a retry this parses the message again.
 */
struct buffer terminating_call_move_json(struct terminating_call *call);

/* Stores `call` for `peer`, which pulls, and calls `done` as call_writer_put does. */
void terminating_call_store(struct terminating_call *call, const struct peer *peer,
                            write_done_fn *done, void *context);

/*
 * Stores `call` for `worker_peer`, to which it is pushed, unless that is done or in progress: whole
 * with delivery = both, and otherwise only its offers, if that peer has capabilities. Returns the
 * header line with the id, which lasts as long as `call`; or nullptr if nothing is stored.
 */
const char *terminating_call_store_with_push(struct terminating_call *call,
                                             const struct worker_peer *worker_peer);

/* Returns whether that write for `peer` has failed, so that it can use no capability. */
bool terminating_call_has_failed_write(const struct terminating_call *call,
                                       const struct peer_state *peer);

/*
 * Records in the store that `host` accepted `call`, which supersedes the caller's other calls.
 * `peer` is the peer with that host, or nullptr if a reload has removed it.
 */
void terminating_call_mark_pushed(struct terminating_call *call, struct span host,
                                  const struct peer *peer);

/* Marks what terminating_call_store_with_push has stored for other hosts as passed to `host`. */
void terminating_call_mark_passed(struct terminating_call *call, struct span host);

/*
 * As call_make_json, with the members "received", from `received_ms`, and "superseded_by", unless
 * `superseded_by` is empty. Returns nullptr when out of memory.
 */
json_t *psap_make_call_json(const struct element *root, const struct eds *eds, int64_t received_ms,
                            struct span superseded_by);

/* Appends `json` and a newline to `out`, and releases `json`. If it is nullptr, `out` fails. */
void psap_write_call_json(struct buffer *out, json_t *json);
