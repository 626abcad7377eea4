/* The telemetry of the process, and one worker's access to it. None of it holds caller data. */
#pragma once

#include "base/counter.h"
#include "telemetry/counts.h"
#include "telemetry/failures.h"
#include "telemetry/incidents.h"
#include "telemetry/log.h"
#include "telemetry/namespace_counts.h"

/* Shared by all threads. Each member is thread-safe. */
struct telemetry {
    struct log *log; /* not owned */
    struct history *history;
    struct incidents *incidents;
    struct failures *failures;
    struct namespace_counts namespaces;
    _Atomic uint64_t expired[EXPIRED_STATES]; /* stored calls that no PSAP pulled */
    _Atomic uint64_t store_repairs;

    pthread_mutex_t partners_lock; /* protects the next two */
    void *partners;                /* a tsearch tree; see partner_tls.h */
    char differing_nodes[512];
};

/* Used by one worker. Other threads read only `counts`. */
struct recorder {
    struct telemetry *telemetry;
    unsigned worker;
    struct node_counts counts;
    struct buffer line;                          /* the log line being written */
    unsigned rate_limited_lines, unlisted_lines; /* since the worker's last tick; see refusal.h */
};

/*
 * Initializes the zeroed `telemetry` for `worker_count` workers that write to `log`, with the
 * node's runtime `directory`. Returns false when out of memory. Call telemetry_close either way.
 */
[[nodiscard]] bool telemetry_init(struct telemetry *telemetry, struct log *log,
                                  unsigned worker_count, const char *directory);
void telemetry_close(struct telemetry *telemetry);

/* Runs failures_sync for `telemetry`, and logs a crash that it finds. */
void telemetry_sync_failures(struct telemetry *telemetry);

/* These set and append the `names` of the cluster's nodes that have another configuration. */
void telemetry_set_differing_nodes(struct telemetry *telemetry, struct span names);
void telemetry_get_differing_nodes(struct telemetry *telemetry, struct buffer *names);

/* The database_repaired_fn: logs and counts a repair. `context` is a struct telemetry. */
void telemetry_record_store_repair(void *context, size_t count);

/* The redis_status_fn: logs `reason`, or a recovery if it is null. `context` is a struct telemetry.
 */
void telemetry_record_redis_status(void *context, const char *reason);

/* Counts a failure for `reason` and `partner`, which is listed, configured or empty. */
static inline void recorder_add_failure(struct recorder *recorder, enum failure_reason reason,
                                        struct span partner)
{
    failures_add(recorder->telemetry->failures, reason, partner, false);
}

/* Starts a log line for `event` at the current time, and returns it for members to be added. */
struct buffer *recorder_begin_line(struct recorder *recorder, const char *event);

/* Queues that line with `priority`. */
void recorder_write_line(struct recorder *recorder, enum log_priority priority);

/*
 * Adds the boolean member `key`, which is true if `failure` is nullptr, and otherwise `failure` as
 * "cause". Then queues the line with `priority`.
 */
void recorder_write_result(struct recorder *recorder, const char *key, const char *failure,
                           enum log_priority priority);
