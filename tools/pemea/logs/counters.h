/* The counters of a report: one row for each peer, and one for each sender. */
#pragma once

#include "base/histogram.h"
#include "uptime.h"

constexpr size_t REPORT_ROWS_MAX = 25000; /* in each table; further names share one row */
constexpr size_t REPORT_NAME_MAX = 256;

struct report_row {
    const char *name;
    uint64_t calls, delivered, stored, failed;
    uint64_t refused;               /* senders only */
    uint64_t lost, failed_attempts; /* peers only */
    uint64_t expired;               /* stored for a peer that never pulled them */
    struct histogram *latency; /* of the calls delivered or stored; nullptr if there were none */
    int64_t first_accepted_ms, down_ms, maintenance_ms; /* peers only */
    uint64_t outages;

    /* While outages are summed. `state` has held since `state_ms`. */
    unsigned state, logged_conditions;
    int64_t state_ms, override_until_ms;
    int64_t outage_ms; /* when the peer's current failure was first outside maintenance, or 0 */
    bool is_outage_counted;
    bool has_late_schedule; /* an override was scheduled after `outage_ms` */

    const char *peer_name; /* in the table `names`: a peer that has this host */
};

struct report_table {
    void *tree; /* for tsearch */
    struct report_row *rows[REPORT_ROWS_MAX + 1];
    size_t count;
};

struct report_counters {
    int64_t since_ms, until_ms; /* the requested period; `until_ms` is exclusive */
    int64_t first_ms, last_ms;  /* the period that the logs cover; 0 before the first entry */
    struct report_table peers, senders;
    struct report_row total, relay;
    uint64_t unattributed; /* failed attempts for which the log names no peer */
    uint64_t dropped;      /* lines that the logs report as dropped */
    bool transitions_lost, out_of_memory;

    struct uptime uptime;
    struct buffer transitions;                 /* private to outages.c */
    struct buffer stored_calls, expired_calls; /* private to expiries.c, with `names` */
    struct report_table names;
};

/*
 * Returns the row for `name`, in any letter case, in `table` of `counters`, and creates it if it is
 * missing. Returns nullptr if `name` is null or empty, or when out of memory.
 */
struct report_row *counters_get_row(struct report_counters *counters, struct report_table *table,
                                    const char *name);

/* An entry_handler that adds `entry` to `counters`, a struct report_counters. */
void counters_add_entry(void *counters, const struct log_entry *entry);

/* Sorts the rows of `counters` by name, and clamps `first_ms` and `last_ms` to the period. */
void counters_finish(struct report_counters *counters);

void counters_free(struct report_counters *counters);
