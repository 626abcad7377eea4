/* Down time and maintenance. Logs may come in any order, so transitions are stored and sorted. */
#pragma once

#include "counters.h"

constexpr size_t TRANSITIONS_MAX = 1000000;

/* Records in `counters` the transition that `entry` logs, if it is one. */
void outages_add_entry(struct report_counters *counters, const struct log_entry *entry);

/* Sets `down_ms`, `maintenance_ms` and `outages` of each peer and the relay, for the period. */
void outages_sum(struct report_counters *counters);
