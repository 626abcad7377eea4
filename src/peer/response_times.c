/* Keeps the median, the mean and the 99th percentile in constant space. */
#include "peer/response_times.h"

#include <stddef.h>

constexpr unsigned COUNT_MAX = 512;
constexpr int64_t MEAN_WINDOW = 32;
/* slow_counts[i] counts the replies that, with a margin of 10%, exceed this times 1.25 ^ i. */
constexpr int64_t FIRST_TAIL_BOUND = SECONDS(1);

static void response_times_update_tail(struct response_times *times, int64_t duration,
                                       unsigned count)
{
    bool is_halved = times->count + count >= COUNT_MAX;
    times->count = (uint16_t)((times->count + count) >> is_halved);
    times->tail = 0;
    int64_t bound = FIRST_TAIL_BOUND;
    for (uint16_t *slow = times->slow_counts; slow < times->slow_counts + TAIL_BOUNDS; slow++) {
        *slow = (uint16_t)((*slow + (duration + duration / 10 > bound ? count : 0)) >> is_halved);
        bound += bound / 4;
        if (*slow > times->count / 100)
            times->tail = bound;
    }
}

void response_times_add(struct response_times *times, int64_t duration, unsigned count)
{
    count = count < COUNT_MAX / 2 ? count : COUNT_MAX / 2;
    response_times_update_tail(times, duration, count);
    int64_t sorted[RECENT_REPLIES] = {}, window = time_get_min(times->count, MEAN_WINDOW);
    for (size_t i = RECENT_REPLIES; i-- > 0;)
        times->recent[i] = i < count ? duration : times->recent[i - count];
    size_t length = times->count < RECENT_REPLIES ? times->count : RECENT_REPLIES;
    for (size_t i = 0; i < length; i++) {
        size_t at = i;
        for (; at > 0 && sorted[at - 1] > times->recent[i]; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = times->recent[i];
    }
    times->last = duration;
    times->median = sorted[length > 1 ? (length - 1) / 2 : 0];
    times->mean += (duration - times->mean) * time_get_min(count, window) / window;
    times->mean = time_get_max(times->mean, sorted[0]);
}
