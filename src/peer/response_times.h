/* Statistics of a peer's times from a write to its reply, in microseconds. All zeroes is empty. */
#pragma once

#include "base/duration.h"

constexpr unsigned RECENT_REPLIES = 7;
constexpr unsigned TAIL_BOUNDS = 16;

struct response_times {
    int64_t last;
    int64_t median; /* of the last RECENT_REPLIES */
    int64_t mean;   /* a moving average, at least the minimum of the last RECENT_REPLIES */
    int64_t tail;   /* 1.1 to 1.4 times the 99th percentile; 0 if that is under 0.9 s */

    int64_t recent[RECENT_REPLIES]; /* newest first */
    uint16_t count;                 /* halved at 512, so that old replies lose their weight */
    uint16_t slow_counts[TAIL_BOUNDS];
};

/* Records `count` replies that each took `duration`. */
void response_times_add(struct response_times *times, int64_t duration, unsigned count);
