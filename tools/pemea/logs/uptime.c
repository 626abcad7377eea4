/*
 * Each log yields the intervals from a start to the last evidence of serving before the next one.
 * `alive` and `draining` lines also state their process's interval, which tells the nodes of a
 * merged log apart. A gap in the union is downtime only if a start ends it: any other gap is an
 * idle period between two rotated logs.
 */
#include "uptime.h"

#include <stdlib.h>

#include "base/array.h"
#include "base/duration.h"

constexpr int64_t DAY_SECONDS = 86400;
constexpr int64_t LATENCY_SKEW_MS = 100; /* between the clocks of `time` and `latency_ms` */
constexpr int64_t DRAIN_SKEW_MS = 1000;  /* requests may be read this long after `draining` */
/* A process logs a few lines before `ready`, and older releases omit `startup_ms`. */
constexpr int64_t DEFAULT_STARTUP_MS = 2000;
constexpr uint32_t RECENT_INTERVALS = 64;

/* Milliseconds within the second, plus 1; 0 if it has none. */
struct activity_second {
    uint16_t first, last;
};

/* Returns false when out of memory. */
static bool activity_add(struct activity *activity, int64_t time_ms)
{
    size_t day = (size_t)(time_ms / 1000 / DAY_SECONDS);
    if (time_ms <= 0 || day >= ACTIVITY_DAYS)
        return true;
    if (!activity->days[day] &&
        !(activity->days[day] = calloc(DAY_SECONDS, sizeof(struct activity_second))))
        return false;
    struct activity_second *second = &activity->days[day][time_ms / 1000 % DAY_SECONDS];
    uint16_t value = (uint16_t)(time_ms % 1000 + 1);
    second->first = second->first && second->first < value ? second->first : value;
    second->last = second->last > value ? second->last : value;
    activity->first_ms = activity->first_ms ? time_get_min(activity->first_ms, time_ms) : time_ms;
    activity->last_ms = time_get_max(activity->last_ms, time_ms);
    return true;
}

/* Returns the last time in `activity` that is before `limit_ms`, or `floor_ms` if that is later. */
static int64_t activity_find_last(const struct activity *activity, int64_t floor_ms,
                                  int64_t limit_ms)
{
    int64_t lowest = time_get_max(floor_ms, activity->first_ms) / 1000;
    for (int64_t at = time_get_min(limit_ms, activity->last_ms) / 1000; at >= lowest; at--) {
        const struct activity_second *day = activity->days[at / DAY_SECONDS];
        if (!day) {
            at -= at % DAY_SECONDS;
            continue;
        }
        struct activity_second second = day[at % DAY_SECONDS];
        int64_t first = at * 1000 + second.first - 1, last = at * 1000 + second.last - 1;
        if (second.first && first < limit_ms)
            return time_get_max(floor_ms, last < limit_ms ? last : first);
    }
    return floor_ms;
}

static void activity_clear(struct activity *activity)
{
    for (int64_t day = activity->first_ms / 1000 / DAY_SECONDS;
         day <= activity->last_ms / 1000 / DAY_SECONDS; day++) {
        free(activity->days[day]);
        activity->days[day] = nullptr;
    }
    activity->first_ms = activity->last_ms = 0;
}

static int interval_compare(const void *left, const void *right)
{
    const struct interval *a = left, *b = right;
    return a->from_ms != b->from_ms ? (a->from_ms < b->from_ms ? -1 : 1)
                                    : b->is_start - a->is_start;
}

/* Sorts the intervals in `list`, and returns their count. */
static uint32_t intervals_sort(struct buffer *list)
{
    uint32_t count = ARRAY_COUNT(struct interval, *list);
    if (count)
        qsort(list->data, count, sizeof(struct interval), interval_compare);
    return count;
}

/* Adds `interval`, or extends a recent one of the same process. */
static void uptime_add_interval(struct uptime *uptime, struct interval interval)
{
    uint32_t count = ARRAY_COUNT(struct interval, uptime->intervals);
    for (uint32_t i = 1; i <= count && i <= RECENT_INTERVALS; i++) {
        struct interval *recent = &ARRAY_ITEMS(struct interval, uptime->intervals)[count - i];
        if (interval_compare(recent, &interval) == 0) {
            recent->to_ms = time_get_max(recent->to_ms, interval.to_ms);
            return;
        }
    }
    ARRAY_APPEND(uptime->intervals, interval);
}

int64_t uptime_get_launch_ms(const struct log_entry *ready)
{
    return ready->time_ms - (int64_t)field_get_number(ready->fields, "startup_ms", 0);
}

void uptime_add_entry(struct uptime *uptime, const struct log_entry *entry)
{
    int64_t time_ms = entry->time_ms, since_ms;
    struct activity *activity = &uptime->serving;
    if (entry_is_event(entry, "message")) {
        /* A draining process refuses new calls, and logs the outcomes of earlier ones. */
        int64_t latency_ms = (int64_t)field_get_number(entry->fields, "latency_ms", 0);
        time_ms -= time_get_max(0, latency_ms - LATENCY_SKEW_MS);
        if (field_has_text(entry->fields, "result", "busy"))
            activity = &uptime->running;
    } else if (entry_is_event(entry, "ready")) {
        struct interval start = {uptime_get_launch_ms(entry), time_ms, true};
        if (!field_is_true(entry->fields, "shared"))
            ARRAY_APPEND(uptime->marks, start);
        uptime->is_measured = true;
    } else if (entry_is_event(entry, "alive") || entry_is_event(entry, "draining")) {
        struct interval drain = {time_ms, time_ms, false};
        if (entry_is_event(entry, "draining"))
            ARRAY_APPEND(uptime->marks, drain);
        if (field_get_time(entry->fields, "since", &since_ms))
            uptime_add_interval(uptime, (struct interval){since_ms, time_ms, false});
        uptime->is_measured = true;
    } else if (entry_is_event(entry, "crash")) {
        if (!field_get_time(entry->fields, "last_alive", &time_ms))
            return;
    } else if (entry_is_event(entry, "warning")) {
        return;
    } else if (!entry_is_event(entry, "pull") && !entry_is_event(entry, "ack")) {
        activity = &uptime->running;
    }
    uptime->out_of_memory |= !activity_add(activity, time_ms);
}

void uptime_end_log(struct uptime *uptime)
{
    const struct activity *serving = &uptime->serving, *running = &uptime->running;
    ARRAY_APPEND(uptime->marks, ((struct interval){NEVER, NEVER, true}));
    uint32_t count = intervals_sort(&uptime->marks);
    struct interval served = {.from_ms =
                                  time_get_min(serving->first_ms ? serving->first_ms : NEVER,
                                               running->first_ms ? running->first_ms : NEVER)};
    int64_t drain_ms = INT64_MIN;
    for (uint32_t i = 0; i < count; i++) {
        struct interval mark = ARRAY_ITEMS(struct interval, uptime->marks)[i];
        if (!mark.is_start) {
            drain_ms = mark.to_ms;
            continue;
        }
        served.to_ms = activity_find_last(serving, 0, mark.to_ms);
        if (served.to_ms > drain_ms + DRAIN_SKEW_MS)
            served.to_ms = activity_find_last(
                running, served.to_ms,
                mark.from_ms - (mark.from_ms == mark.to_ms ? DEFAULT_STARTUP_MS : 0));
        if (served.to_ms >= served.from_ms)
            uptime_add_interval(uptime, served);
        served = (struct interval){mark.to_ms, .is_start = true};
    }
    uptime->out_of_memory |= uptime->marks.failed || uptime->intervals.failed;
    buffer_free(&uptime->marks);
    activity_clear(&uptime->serving);
    activity_clear(&uptime->running);
}

void uptime_finish(struct uptime *uptime)
{
    struct interval *intervals = ARRAY_ITEMS(struct interval, uptime->intervals);
    uint32_t count = intervals_sort(&uptime->intervals), gap_count = 0;
    int64_t served_ms = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct interval next = intervals[i];
        if (i && next.is_start && next.from_ms > served_ms)
            intervals[gap_count++] = (struct interval){served_ms, next.from_ms, false};
        served_ms = time_get_max(served_ms, next.to_ms);
    }
    uptime->intervals.length = gap_count * sizeof *intervals;
}
