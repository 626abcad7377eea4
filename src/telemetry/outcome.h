/* Logs and counts the outcome of a message whose body was read. */
#pragma once

#include "config/generation.h"
#include "delivery/types.h"
#include "message/eds.h"
#include "telemetry/recorder.h"

/* What the log and the status page may show of a message. Its owner frees `json`. */
struct log_context {
    struct buffer json; /* members of the log line */
    struct recent_outcome recent;
};

/* Fills the zeroed `context` for `eds` from the domain `sender`, which must outlive the history. */
void log_context_init(struct log_context *context, const struct generation *generation,
                      const struct eds *eds, const char *sender);

struct outcome_details {
    enum outcome outcome;
    int64_t started;                 /* when the request began, in monotonic microseconds */
    const struct node *node;         /* of the current generation */
    const char *reason;              /* or nullptr */
    const struct delivery *delivery; /* nullptr if the message had no candidate */
    const struct branch *branch;     /* of the peer that the outcome is counted for, or nullptr */
    const struct route_candidate *shadow_candidate; /* for OUTCOME_SHADOW, in place of `branch` */
    bool error_in_response; /* the sender gets the error in the HTTP response */
    bool is_duplicate;      /* the peer already had the message, and was not sent it */
};

/* Writes the log line, counters and history entry for `details`. Completes context->recent. */
void outcome_record(struct recorder *recorder, struct log_context *context,
                    const struct outcome_details *details);

/* Counts and lists as a failure the call `msg_seq` from `sender`, which `peer` never pulled. */
void outcome_record_expiry(struct recorder *recorder, struct span msg_seq, struct span sender,
                           struct span peer);
