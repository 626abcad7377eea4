/* A copy of a running relay's counters and state, which any thread can make and read. */
#pragma once

#include "config/generation.h"
#include "peer/overrides.h"
#include "peer/state.h"
#include "telemetry/recorder.h"

struct peer_snapshot {
    struct peer_counts counts;
    enum health_state health;
    uint64_t queued;
    int64_t certificate_expiry;    /* in seconds since 1970; 0 before the first handshake */
    uint64_t certificate_lifetime; /* in seconds */
    int64_t oldest_us;             /* the age of the oldest queued message */
    uint64_t unpulled_count;
    int64_t oldest_unpulled_ms, requested_ms; /* since 1970, or 0; see struct pull_status */
    char reason[PEER_REASON_SIZE]; /* of the last failure; empty while the peer is healthy */
};

struct sender_snapshot {
    char domain[URI_HOST_SIZE];
    uint64_t messages, over_rate, tolerated[DEVIATION_COUNT];
};

struct snapshot {
    struct generation *generation;   /* referenced until snapshot_free */
    struct overrides *overrides;     /* likewise; nullptr if there are none */
    uint64_t generation_number;      /* 1 at the start; incremented by each reload */
    int64_t started_ms, reloaded_ms; /* since 1970; `reloaded_ms` is the last attempt, or 0 */
    bool reload_failed, refresh_failed, renewal_failed, draining;
    bool override_failures[OVERRIDE_STORAGE_COUNT];
    bool workers_alive; /* each has run within the last five seconds */

    struct redis_status redis; /* all zeroes without Redis */
    struct node_counts counts;
    uint64_t inbound_connections, memory_used;
    struct peer_snapshot *peers; /* one for each of generation->node.peers */
    struct sender_snapshot *senders;
    size_t sender_count;
    struct buffer failures;      /* an array of struct failure_count */
    struct telemetry *telemetry; /* not a copy: the relay's, which is thread-safe */
};

/* Fills the zeroed `copy` from the `state` of `peer`, which is down unless `node` lists it. */
void peer_snapshot_init(struct peer_snapshot *copy, const struct node *node,
                        const struct peer *peer, struct peer_state *state);

/* Returns whether waiting calls should be copied to Redis, and cannot be. */
static inline bool snapshot_lacks_copies(const struct snapshot *snapshot)
{
    return snapshot->generation->config.acknowledge != ACKNOWLEDGE_AFTER_FORWARD &&
           snapshot->counts.spool.redis.unavailable;
}

/* `snapshot` may be nullptr. */
void snapshot_free(struct snapshot *snapshot);

/*
 * Returns the targets of `overrides` for a struct routing_policy, with the peers that are down
 * disabled too. The caller frees them. Returns nullptr when out of memory.
 */
uint32_t *snapshot_make_healthy_targets(const struct snapshot *snapshot,
                                        const struct overrides *overrides);
