/* The counters of each peer. */
#pragma once

#include <stdint.h>

/* How a request, or a message after its acknowledgement, ended. */
enum outcome {
    OUTCOME_DELIVERED,      /* a next hop replied with an EDR */
    OUTCOME_STORED,         /* stored for a PSAP that pulls */
    OUTCOME_SHADOW,         /* routed by a node with shadow = yes, and not sent */
    OUTCOME_DISCOVERY,      /* this node replied for the PSAP */
    OUTCOME_NEXT_HOP_ERROR, /* a next hop replied with an error */
    OUTCOME_UNDELIVERABLE,  /* the deadline passed, or every candidate was ruled out */
    OUTCOME_TTL_EXHAUSTED,  /* these five are in the order of enum reply_reason */
    OUTCOME_NO_ROUTE,
    OUTCOME_BAD_MESSAGE,
    OUTCOME_CIRCULAR_ROUTE,
    OUTCOME_DUPLICATE_HOP_POSITION,
    OUTCOME_FORBIDDEN,   /* 403 */
    OUTCOME_BAD_REQUEST, /* any other 4xx */
    OUTCOME_BUSY,        /* 503 */
    OUTCOME_COUNT
};

constexpr unsigned LATENCY_BUCKETS = 18;

/* From a request's first byte to the next hop's EDR. Buckets are not cumulative. */
struct latency {
    uint64_t buckets[LATENCY_BUCKETS], total_us;
};

struct peer_counts {
    uint64_t outcomes[OUTCOME_COUNT]; /* of messages whose log line names this peer */
    uint64_t attempts, failures, possible_duplicates, repaired_replies;
    uint64_t duplicates_dropped;
    struct latency latency;
};
