/* The settings of deliveries, and the delays that follow from them, in microseconds. */
#pragma once

#include "peer/probe.h"

enum hedge_mode {
    HEDGE_AUTO,  /* after one second, or once 99% of the peer's replies would have come */
    HEDGE_OFF,   /* a call that was sent to a usable peer goes nowhere else until it fails */
    HEDGE_FIXED, /* after hedge_delay */
};

#ifdef PEMEA_INJECT_FAULTS
/* Defects that the simulator's build enables one at a time, to show that its checks detect them. */
enum injected_fault {
    INJECT_NONE,
    INJECT_FINAL_ERRORS,        /* a next hop's error ends the delivery */
    INJECT_INSTANT_DEFAULT,     /* a default peer is a fallback like any other */
    INJECT_INSTANT_LAST_RESORT, /* so is a last resort, and a closed peer */
    INJECT_UNHEDGED_HALF_OPEN,  /* a half-open attempt is never hedged */
    INJECT_STAY_IN_QUEUE,       /* an unsent call never moves to another peer */
    INJECT_EARLY_RECEIPT,       /* the EDR is sent when the write to the spool starts */
    INJECT_PER_WORKER_POOLS,    /* workers do not share connections */
    INJECT_ONE_CALL_DOWN,       /* each retry of a call counts against the peer */
    INJECT_WORKER_ADMISSION, /* admission compares the peer's queue with one worker's connections */
};
#define IS_INJECTED(policy, fault) ((policy)->injected_fault == (fault))
#else
#define IS_INJECTED(policy, fault) false
#endif

/* When the sender gets its EDR, if no next hop has replied before. */
enum acknowledge_mode {
    ACKNOWLEDGE_AT_ONCE,
    ACKNOWLEDGE_WHEN_SPOOLED,
    ACKNOWLEDGE_NEVER,
};

struct admission_policy {
    size_t queue;                    /* [delivery] queue: calls for each peer */
    size_t connections;              /* the most that all workers together open to one peer */
    size_t memory;                   /* [limits] memory, in bytes */
    const budget_usage *memory_used; /* by all workers */
};

struct delivery_policy {
    int64_t deadline;
    int64_t response_timeout; /* unless the peer has its own */
    enum hedge_mode hedge;
    int64_t hedge_delay;
    enum acknowledge_mode acknowledge;
    struct probe_policy probes;
    struct admission_policy admission;
#ifdef PEMEA_INJECT_FAULTS
    enum injected_fault injected_fault;
#endif
};

/* Returns the response timeout of `peer`, or else that of `policy`. */
static inline int64_t policy_get_response_timeout(const struct delivery_policy *policy,
                                                  const struct peer *peer)
{
    return peer->response_timeout ? peer->response_timeout : policy->response_timeout;
}

/* Returns how long an attempt at the usable `worker_peer` runs before it is hedged. */
int64_t policy_get_hedge_delay(const struct delivery_policy *policy,
                               struct worker_peer *worker_peer);

/*
 * Returns the delay before retrying a call or a post after `failures` failures. `random` is the
 * state of the generator that supplies the jitter.
 */
int64_t policy_compute_backoff(unsigned failures, uint64_t *random);

/* Returns the part of the `requested` Retry-After delay that is honoured. */
int64_t policy_clamp_retry_after(int64_t requested);
