/*
 * The schedule of health probes. A probe detects that an idle peer has failed or that a failed one
 * has recovered, and leaves a connection open for the next call. Times are in microseconds.
 */
#pragma once

#include "peer/state.h"

struct probe_policy {
    int64_t interval; /* between probes of an idle peer; 0 disables probes */
};

enum probe_kind {
    PROBE_HANDSHAKE,
    PROBE_OPTIONS, /* for a peer that failed above TLS */
};

struct probe {
    struct worker_peer *worker_peer; /* its `state` is referenced until probe_finish */
    unsigned revision;
    enum probe_kind kind;
    int64_t began;
    int64_t end_by; /* 0 if it has the usual timeouts */
};

enum probe_result {
    PROBE_PASSED,
    PROBE_UNREACHABLE,
    PROBE_FAILED,  /* above TLS */
    PROBE_ABORTED, /* by a local failure */
};

/* Schedules the first probe of the peer at `index` of `count`, staggered from `now`. */
void probe_schedule_first(struct worker_peer *worker_peer, const struct probe_policy *policy,
                          size_t index, size_t count, int64_t now);

/* Returns when this worker should next probe `worker_peer`, or NEVER. */
int64_t probe_get_due_time(struct worker_peer *worker_peer, const struct probe_policy *policy,
                           int64_t now);

/* Fills `probe`, which is due. Returns false if another worker has just started it. */
bool probe_start(struct worker_peer *worker_peer, struct probe *probe, int64_t now);

/* Applies `result`, and `reason` for a failure, to the peer's health. Returns the change. */
enum health_change probe_apply_result(const struct probe *probe, enum probe_result result,
                                      const char *reason, int64_t now);
/* Releases what probe_start acquired for `probe`. */
void probe_finish(const struct probe *probe);
