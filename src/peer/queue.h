/*
 * The calls that wait for one peer. A grant allows one of them to start an attempt.
 *
 * While the peer is healthy, a call gets a grant when its backoff ends. While it is down or has
 * just failed several calls, the oldest call of all workers is the leader, and no newer one
 * overtakes it. After a recovery the calls get grants one at a time, oldest first, and then all
 * together. Times are monotonic microseconds.
 */
#pragma once

#include "peer/state.h"

/* How long after a peer's recovery its calls get grants one at a time. */
constexpr int64_t QUEUE_RELEASE_TIME = MILLISECONDS(250);

enum queue_state {
    QUEUE_OUTSIDE,
    QUEUE_WAITING,
    QUEUE_SENDING,
};

/* A call's entry in one peer's queue. Its owner sets the times. */
struct queue_entry {
    struct list link, grant_link;
    enum queue_state state;
    unsigned flow;
    size_t bytes;
    int64_t received_at; /* orders the queue */

    int64_t tried_at;   /* when its last attempt ended, or 0; constant while it waits */
    int64_t sent_at;    /* when the current attempt was written, or 0 */
    int64_t not_before; /* no grant before this time */
    int64_t retry_at;   /* the end of its backoff, which the peer's recovery cancels */
    int64_t latest;     /* a grant by this time at the latest, or NEVER */
};

/* Initializes `entry` for a call of `bytes` bytes from `flow`, outside any queue. */
void queue_entry_init(struct queue_entry *entry, int64_t received_at, unsigned flow, size_t bytes);

/* Sets the `sent_at` of `entry`, which may be 0, and counts it for `worker_peer`. */
void queue_set_sent_at(struct worker_peer *worker_peer, struct queue_entry *entry, int64_t sent_at);

/*
 * Moves `entry` to `new_state` in the queue of `worker_peer`, and updates the peer's totals. Call
 * it again after changing the `latest` of a waiting entry.
 */
void queue_move(struct worker_peer *worker_peer, struct queue_entry *entry,
                enum queue_state new_state);

/* Returns whether a new call must wait behind older ones, although the peer is usable. */
bool queue_has_precedence(struct worker_peer *worker_peer, int64_t now);

/*
 * Appends to `grants`, by grant_link, the entries that are due at `now`. That includes entries that
 * were sent before the peer recovered and have no response. Returns when to call again, or NEVER.
 */
int64_t queue_collect_grants(struct worker_peer *worker_peer, struct list *grants, int64_t now);

/* Reports that the grant issued at `now` went unused, so that the next call may lead at once. */
void queue_return_grant(struct worker_peer *worker_peer, int64_t now);
