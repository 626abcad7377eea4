/*
 * The events of a scenario, as observable on the network and in the logs. The oracle reads only
 * this, and no state machine. Times are global time in microseconds; an event that has not happened
 * is at NEVER.
 */
#pragma once

#include "scenario.h"
#include "timeline.h"

/* Sorted, disjoint time intervals. Both ends are inclusive. */
struct periods {
    struct period {
        int64_t from, to;
    } *at;
    size_t count, capacity;
};

/* Adds [`from`, `to`] to `periods`, merging the intervals that it overlaps. */
void periods_add(struct periods *periods, int64_t from, int64_t to);
/* Returns the last of `periods` that started by `at`, or nullptr. */
const struct period *periods_find_last(const struct periods *periods, int64_t at);

static inline bool periods_overlap(const struct periods *periods, int64_t from, int64_t to)
{
    const struct period *last = periods_find_last(periods, to);
    return last && last->to >= from;
}

struct host_history {
    const struct host_plan *plan;
    struct periods outages;  /* it would not respond to a call in time */
    struct periods failures; /* `outages`, plus the failures of `failing_calls` */
    int64_t max_latency;     /* of a relay's timely responses */
};

/* The history of one node with one peer at one URI. */
struct link {
    unsigned peer;
    const struct host_history *host;
    struct periods down;         /* according to the node's log */
    struct periods saturated;    /* calls queued because the connections were all busy */
    struct periods probed;       /* the instants at which an OPTIONS probe passed */
    struct periods unresponsive; /* those at which a probe or a connection failed */
    unsigned saturated_pools;
    struct link_state *state; /* private to client.c */
    int64_t max_latency;      /* of its replies so far; 0 before the first */
    unsigned reply_count;
    struct attempt *attempts; /* newest first, by next_on_link */
    const struct process *node;
    int64_t retired_at;  /* by a reload that removed the peer or changed its URI */
    struct link *origin; /* the peer's first link, before any change of URI */
    uint64_t last_duplicate_counts[MAX_WORKERS]; /* for each worker; used in `origin` only */
};

/* One node's peers and overrides, indexed by host number. */
struct peer_config {
    struct link *links[MAX_HOSTS]; /* nullptr for a host that is not a peer */
    unsigned targets[MAX_HOSTS];   /* receiver of each peer's calls: itself, another, or NO_HOST */
};

enum response {
    RESPONSE_NONE, /* none yet, or the attempt was cancelled */
    RESPONSE_EDR,
    RESPONSE_ERROR,
    RESPONSE_EMPTY, /* 200 */
    RESPONSE_REDIRECT,
    RESPONSE_400,
    RESPONSE_500,
    RESPONSE_503,
    RESPONSE_RESET,
    RESPONSE_TIMEOUT,
    RESPONSE_UNREACHABLE,
    RESPONSE_NO_CONNECTION, /* no connection became free in time */
    RESPONSE_STORE_DOWN,
};

struct attempt {
    struct attempt *next, *next_on_link;
    const struct routing *routing, *end_routing; /* at its start and at its response */
    struct leg *leg;
    struct link *link;
    int64_t started_at, sent_at, ended_at;
    enum response response;
    int64_t retry_after;
    unsigned writes;
    unsigned receptions;    /* how many times the peer received it */
    bool to_down_peer;      /* the peer was logged as down at `started_at` */
    int64_t min_hedge_base; /* a lower bound on the link's 99th percentile at `started_at` */
    int64_t max_latency;    /* of the link's replies before this attempt ended */
};

struct candidate {
    struct link *link;
    unsigned rank;
    bool is_default, is_last_resort, is_closed;
};

/* A call's candidates from the time `from` until the next reroute. */
struct routing {
    struct routing *next;
    int64_t from;
    const struct peer_config *peer_config;
    struct candidate at[MAX_RULES + 1];
    unsigned count;
};

enum leg_outcome {
    LEG_OUTCOME_NONE,
    LEG_OUTCOME_ACCEPTED,
    LEG_OUTCOME_ERROR,       /* a next hop's error was forwarded */
    LEG_OUTCOME_NO_ROUTE,    /* the node's own error */
    LEG_OUTCOME_BUSY,        /* 503 */
    LEG_OUTCOME_HANDED_OVER, /* left to the next process */
};

struct call {
    unsigned number, location;
    bool acknowledged; /* its AP got an EDR */
    bool arrived;      /* at an endpoint or in the pull store */
    bool reported;     /* an error was posted to its AP */
};

/* One node's delivery of one received instance of a call. */
struct leg {
    struct leg *next;
    unsigned number, worker;
    struct call *call;
    unsigned route_hosts; /* bitmask of the hosts in its route */
    const struct host_plan *relay;
    const struct process *node;
    const struct leg *original_leg; /* after a takeover: the leg that received the call */
    const struct leg *saved_by;     /* the leg that saved the record, at `saved_at` */
    int64_t saved_at;

    struct routing *routings, *last_routing; /* oldest first */
    struct attempt *attempts, *last_attempt;
    unsigned full_peers;  /* bitmask of the peers that admission refused */
    unsigned long_queues; /* of those, the ones with three quarters of [delivery] queue in use */
    unsigned counted_duplicates;

    int64_t started_at, acknowledged_at, ended_at, released_at;
    int64_t joined_at;        /* when the last copy joined it, or 0 */
    int64_t killed_at;        /* its node died before it ended */
    int64_t write_started_at; /* of its first write to the spool */
    struct periods stored;    /* the spool had confirmed its latest write */
    int64_t erased_at;        /* a machine was lost with a local copy of this leg's call or post */
    bool posted;              /* its error has reached the AP */
    unsigned end_count;
    enum leg_outcome outcome;
    const struct attempt *kept_error;
};

struct history {
    const struct scenario *scenario;
    struct host_history hosts[MAX_HOSTS];
    struct call calls[MAX_CALLS];
    struct leg *legs, *last_leg; /* oldest first */
    unsigned leg_count, joined_count;
    unsigned claim_counts[BACKEND_COUNT]; /* calls and posts that were recovered from each */

    /* The first violation; `rule` is nullptr if there was none. */
    const char *rule;
    char violation[240];
};

/* Records a violation of `rule` by `leg`, which may be nullptr. Only the first is kept. */
__attribute__((format(printf, 4, 5))) void history_report_violation(struct history *history,
                                                                    const char *rule,
                                                                    const struct leg *leg,
                                                                    const char *format, ...);

/* For printing: the global time `at` as seconds into the scenario, and `length` as seconds. */
static inline double to_scenario_seconds(int64_t at)
{
    return (double)(at - SCENARIO_START) / 1e6;
}

static inline double to_seconds(int64_t length)
{
    return (double)length / 1e6;
}
