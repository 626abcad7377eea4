/*
 * The runtime state of one peer, which outlasts reloads. Times are monotonic microseconds.
 *
 * Locking invariants:
 * - peer_state.lock protects the fields that follow it. `health_version` changes only under
 *   it, and is read without it, so that a healthy peer's calls take no lock.
 * - Each worker_peer belongs to one worker. Other threads read only its `counts` and the queue's
 *   counters.
 * - The other fields of peer_state are atomic or constant.
 */
#pragma once

#include <pthread.h>

#include "base/budget.h"
#include "base/list.h"
#include "base/refcount.h"
#include "node/node.h"
#include "peer/counts.h"
#include "peer/health.h"

constexpr unsigned PEER_FLOWS = 16; /* groups of senders that share a peer's queue fairly */
constexpr unsigned PEER_REASON_SIZE = 224;

/* One worker's calls for one peer. See queue.h. */
struct peer_queue {
    struct list waiting; /* for a grant; oldest first unless `unsorted` */
    struct list sending; /* with an attempt in flight, in start order */
    size_t waiting_count;
    bool unsorted;
    int64_t min_latest;                      /* no waiting entry's `latest` is earlier */
    uint64_t oldest_waiting, oldest_sending; /* counters: the first entry's received_at, or 0 */
    uint64_t sent_count; /* a counter: the entries of `sending` that have a `sent_at` */
    int64_t handled_refused_at, handled_revived_at; /* the last values of struct health handled */
};

/* One worker's part of a peer's state. */
struct worker_peer {
    struct peer_state *state;
    const struct peer *peer; /* in the worker's configuration; nullptr once a reload removed it */
    unsigned revision;       /* of the URI in `peer` */

    struct health health; /* a copy; read it with worker_peer_get_health */
    unsigned health_version;
    int64_t sampled_at;       /* when a prompt reply was last added to the shared health */
    unsigned unsampled_count; /* prompt replies since then */

    struct peer_queue queue;
    struct peer_counts counts;
    int64_t fresh_paced_until; /* the rate limit on retries with a new connection */

    int64_t last_contact_at; /* this worker's last reply from the peer, or probe of it */
    int64_t silent_since;    /* its first attempt since that reply; or 0 */
    int64_t probe_due;       /* for the first probe, or after a withdrawal; else NEVER */
    unsigned probes;         /* in flight */

    /* Used by the dispatcher. */
    struct list pending_link;
    int64_t serve_at, served_at;
    bool changed;
};

/* Of a PSAP for which calls are stored. Times are ms since 1970, or 0 for none. */
struct pull_status {
    _Atomic uint64_t unpulled_count;
    _Atomic int64_t oldest_unpulled_ms; /* when the oldest call that waits for it arrived */
    _Atomic int64_t polled_ms;          /* when it last listed calls or read events, on any node */
    _Atomic int64_t requested_ms;       /* when it last made any request of this process */
    _Atomic int64_t pulled_ms;          /* when that was last a pull by number */
    atomic_bool has_stopped_polling;
};

#define PULL_STOPPED_REASON "it has not listed calls within [peer] pull_timeout"

struct peer_state {
    struct refcount references;
    char *name;
    uint64_t name_hash;

    budget_usage queued, queued_by_flow[PEER_FLOWS], bytes; /* calls waiting or being sent */
    atomic_uint waiting, untried;       /* calls that wait for a grant; and those never sent */
    atomic_uint probes;                 /* in flight */
    _Atomic int64_t led_at;             /* when a leader last got a grant */
    _Atomic int64_t retry_after;        /* the end of its last Retry-After */
    _Atomic int64_t skipped_at;         /* when a call last skipped it because it was down */
    _Atomic int64_t certificate_expiry; /* as of the last handshake, in seconds since 1970; or 0 */
    _Atomic int64_t certificate_lifetime; /* of that certificate, in seconds */

    /* Admission's measurement: the most calls in flight at once during the present backlog. */
    atomic_size_t peak_sent;
    _Atomic int64_t peak_at, backlog_at; /* when that last rose; when the backlog was last seen */

    struct pull_status pulls;

    atomic_uint health_version;
    pthread_mutex_t lock;
    struct health health;
    struct health previous_health; /* of its former URI, for workers that have yet to reload */
    unsigned revision;             /* incremented when a reload changes its URI */
    char reason[PEER_REASON_SIZE]; /* of the last failure; empty while it is healthy */

    unsigned worker_count;
    struct worker_peer worker_peers[];
};

/* Returns the state, with one reference, of the peer `name`. nullptr when out of memory. */
struct peer_state *peer_state_new(const char *name, unsigned worker_count);
struct peer_state *peer_state_ref(struct peer_state *state);
void peer_state_unref(struct peer_state *state);

/* Clears the health of `state` after its URI has changed. Returns the new revision. */
unsigned peer_state_reset(struct peer_state *state);

/* Returns the health of `state`, and copies its `reason`. Thread-safe. */
enum health_state peer_state_describe(struct peer_state *state,
                                      char reason[static PEER_REASON_SIZE]);

/* Copies the shared health to worker_peer->health. */
void worker_peer_copy_health(struct worker_peer *worker_peer);

/* Returns the current health, which is valid until the next call for `worker_peer`. */
static inline const struct health *worker_peer_get_health(struct worker_peer *worker_peer)
{
    if (atomic_load_explicit(&worker_peer->state->health_version, memory_order_relaxed) !=
        worker_peer->health_version)
        worker_peer_copy_health(worker_peer);
    return &worker_peer->health;
}

enum health_change {
    HEALTH_UNCHANGED, /* no effect on waiting calls or probes */
    HEALTH_CHANGED,
    HEALTH_WENT_DOWN,
    HEALTH_CAME_UP,
};

/*
 * Applies `event`, with `reason` for a failure, unless `revision` is outdated. Returns the change.
 * It sets event->unsampled_count.
 */
enum health_change worker_peer_update_health(struct worker_peer *worker_peer, unsigned revision,
                                             struct health_event *event, const char *reason,
                                             int64_t now);

/*
 * Applies `event` only if no other worker has changed the health since worker_peer_get_health, so
 * that only one starts a half-open attempt or a probe. Returns whether it was applied.
 */
bool worker_peer_try_update_health(struct worker_peer *worker_peer,
                                   const struct health_event *event, int64_t now);
