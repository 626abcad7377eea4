/* Posts to an AP: onErrorPost and onCapSupportPost. */
#pragma once

#include "termination/context.h"

enum callback_kind {
    CALLBACK_ERROR,
    CALLBACK_CAPABILITIES,
    CALLBACK_DISCOVERY, /* capabilities, but never retried */
};

struct callback_params {
    enum callback_kind kind;
    struct span uri; /* empty if the AP asked for no such post */
    struct span body, msg_seq;
    struct span ids;                 /* of the stored calls that a 410 ends, each with a space */
    bool may_be_discovery;           /* a 410 also erases them */
    uint64_t incident;               /* the incident on which to record the result, or 0 */
    struct spool_entry *spool_entry; /* moves to the post, if it is not nullptr */
    bool is_recovered;               /* that entry describes the post already */
};

/* Copies `params`, posts the body with retries for one delivery deadline, and logs the result. */
void callback_post(struct termination *termination, const struct callback_params *params);

/* From now on, leaves the spooled posts that `handover` selects to the next process. */
void callbacks_hand_over(struct termination *termination, enum handover_mode handover);

/* Frees the remaining posts, whose spool entries stay. Call it before client_free. */
void callbacks_close(struct termination *termination);

/*
 * Logs and counts the result of a post of `kind` to the host `ap`, which is empty unless it is
 * listed. `failure` is nullptr if the AP accepted it.
 */
void callback_record(struct recorder *recorder, enum callback_kind kind, struct span msg_seq,
                     struct span ap, const char *failure);

/*
 * Returns the monotonic time at which to retry the request to an AP that ended with `result`, and
 * increments *failures. Returns NEVER if the failure is permanent.
 */
int64_t callback_get_retry_time(struct termination *termination,
                                const struct request_result *result, unsigned *failures);

/* Returns whether a capabilities post to `host` may be in progress; until it ends, GETs get 403. */
bool callback_is_posting_capabilities(const struct termination *termination, struct span host);

/* Returns the delay, in microseconds, that the Retry-After header of `response` asks for, or 0. */
int64_t response_get_retry_after(const struct request_result *response);
