/*
 * The relay's own downtime: the time before a start in which no process of any log served. The
 * lines of a log, and the logs, may come in any order.
 */
#pragma once

#include "base/buffer.h"
#include "entry.h"

constexpr size_t ACTIVITY_DAYS = 1 << 16; /* since 1970 */

/* A set of times, of which each second keeps its first and last. */
struct activity {
    struct activity_second *days[ACTIVITY_DAYS];
    int64_t first_ms, last_ms; /* 0 while it is empty */
};

struct interval {
    int64_t from_ms, to_ms;
    bool is_start; /* a process began to serve at `from_ms`, with no predecessor on its port */
};

/* All zeroes is the initial state. */
struct uptime {
    /* Of the current log. */
    struct activity serving; /* when a process accepted requests */
    struct activity running; /* when it logged anything else, perhaps while starting or draining */
    struct buffer marks;     /* an interval from launch to `ready`, or an empty one at `draining` */

    struct buffer intervals; /* in which a process served; after uptime_finish, in which none did */
    bool is_measured;        /* a log has a `ready`, `alive` or `draining` line */
    bool out_of_memory;
};

/* Returns when the process of `ready`, a `ready` entry, was launched. */
int64_t uptime_get_launch_ms(const struct log_entry *ready);

void uptime_add_entry(struct uptime *uptime, const struct log_entry *entry);

/* Must follow the last entry of each log. */
void uptime_end_log(struct uptime *uptime);

/* Replaces `uptime->intervals` with those of downtime, in time order. */
void uptime_finish(struct uptime *uptime);
