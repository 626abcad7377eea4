/* Writes calls and their flags to the store, and decides which call supersedes which. */
#pragma once

#include "termination/context.h"
#include "termination/stored_call.h"

enum write_status {
    WRITE_OK,
    WRITE_REFUSED,     /* the call must never be stored */
    WRITE_UNAVAILABLE, /* the store is full or down */
};

/* `reason` is nullptr for WRITE_OK, and has no caller data. */
typedef void write_done_fn(void *context, enum write_status status, const char *reason);

/*
 * Stores the call `source` with `flags`, unless source->slice_count is 0. Then, of the messages
 * from its caller, AP and sender, marks the older ones as superseded. Calls `done` with `context`
 * once, possibly before returning. Returns the call's id, which it first adds to the set `ids`,
 * as text and with a space, unless that is nullptr.
 */
struct call_id call_writer_put(struct termination *termination,
                               const struct stored_call_source *source, uint32_t flags,
                               struct buffer *ids, write_done_fn *done, void *context);

/*
 * Adds `flags` to the calls in the array `ids`, and logs each that changes unless that is only
 * CALL_READ. With CALL_SUPERSEDED, `host` is the peer that has the newer message, or has the same
 * one if there is also CALL_PASSED. Calls `done`, unless it is nullptr, as above.
 */
void call_writer_add_flags(struct termination *termination, struct span ids, uint32_t flags,
                           struct span host, write_done_fn *done, void *context);

/*
 * Records that the AP has responded with 410 for the call `id`: marks it as ended, and then erases
 * it if `is_discovery`.
 */
void call_writer_end_call(struct termination *termination, struct call_id id, bool is_discovery);

/* Logs and counts `record`, which has `details` and has expired, unless it was pulled. */
void recorder_add_expiry(struct recorder *recorder, const struct call_record *record,
                         struct call_details details);
