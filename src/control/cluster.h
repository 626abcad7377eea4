/*
 * Shares records with the nodes that have the same host, through the Redis key
 * pemead/_overrides/1/HOST. Each node polls it, and writes back whatever it lacks, so Redis may
 * lose or roll back the value at any time. The nodes also compare their configurations, through
 * pemead/_members/1/HOST.
 */
#pragma once

#include "control/records.h"
#include "redis/redis.h"
#include "relay/relay.h"

struct cluster;

struct cluster_handlers {
    /* Receives the records that Redis has. `damage` is nullptr, or why some are unreadable. */
    void (*on_records)(void *context, const struct records *records, const char *damage);
    /* Redis has every record of this node, or else the attempt failed with `failure`. */
    void (*on_synced)(void *context, const char *failure);
};

struct cluster_params {
    struct loop *loop;
    struct redis_service *service;
    const struct records *records; /* this node's, which must outlive the cluster */
    const struct cluster_handlers *handlers;
    void *context;
    struct relay *relay;
};

/* Starts to poll when params->loop runs. Returns nullptr when out of memory. */
[[nodiscard]] struct cluster *cluster_new(const struct cluster_params *params);

/* Frees `cluster`, which may be nullptr, and calls no handler. */
void cluster_free(struct cluster *cluster);

/*
 * Sets the `host` of the node's URI, which is copied. With `is_read_only`, this node's records are
 * not written to Redis. Call it before the loop first runs.
 */
void cluster_configure(struct cluster *cluster, struct span host, bool is_read_only);

/* Makes the next poll happen at once. */
void cluster_publish(struct cluster *cluster);
