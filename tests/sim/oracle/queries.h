/* The guaranteed limits, and the queries on a history that several checks share. */
#pragma once

#include "oracle/oracle.h"

constexpr int64_t HEDGE_DELAY_MIN = SECONDS(1);
constexpr int64_t HALF_OPEN_HEDGE_DELAY = SECONDS(1);
constexpr int64_t RESUME_TIME_MAX = SECONDS(1);       /* for queued calls to leave after recovery */
constexpr int64_t QUEUE_WAIT_MAX = MILLISECONDS(250); /* for a call behind older calls */
constexpr int64_t LAST_ATTEMPT_TIME = MILLISECONDS(250);
constexpr int64_t RETRY_AFTER_MAX = SECONDS(2);
constexpr int64_t SYN_RETRY = SECONDS(1);
/* Allows for notification between workers, and for the interval at which a long queue is served. */
constexpr int64_t SCHEDULING_SLACK = MILLISECONDS(12);

#define EACH_ATTEMPT(name, leg)                                                                    \
    for (const struct attempt *(name) = (leg)->attempts; (name); (name) = (name)->next)
#define EACH_CANDIDATE(name, routing)                                                              \
    for (const struct candidate *(name) = (routing)->at;                                           \
         (name) < (routing)->at + (routing)->count; (name)++)

/* Returns the time from `from` to `to` on the clock of the node of `leg`, which omits pauses. */
static inline int64_t leg_get_elapsed(const struct leg *leg, int64_t from, int64_t to)
{
    return process_convert_time(leg->node, to) - process_convert_time(leg->node, from);
}

/* Returns the global time at which `length` has passed since `from`, on the node's clock. */
static inline int64_t leg_add_duration(const struct leg *leg, int64_t from, int64_t length)
{
    return process_get_global_time(leg->node, process_convert_time(leg->node, from) + length);
}

static inline int64_t leg_get_deadline(const struct history *history, const struct leg *leg)
{
    int64_t duration = history->scenario->settings.deadline;
    int64_t own = leg_add_duration(leg, leg->started_at, duration);
    /* A joined copy that got an EDR has a whole deadline too. */
    return leg->joined_at && leg->acknowledged_at < own
               ? leg_add_duration(leg, leg->joined_at, duration)
               : own;
}

/* Returns the time at which `leg` ended or its node died. */
static inline int64_t leg_get_finished_at(const struct leg *leg)
{
    return time_get_min(leg->ended_at, leg->killed_at);
}

static inline bool leg_has_failed(const struct leg *leg)
{
    return leg->outcome == LEG_OUTCOME_ERROR || leg->outcome == LEG_OUTCOME_NO_ROUTE;
}

/* Returns true if `leg` failed with when-safe before its EDR, so that it waited for the spool. */
static inline bool leg_has_deferred_failure(const struct leg *leg)
{
    return leg->relay->acknowledge == WHEN_SAFE && leg_has_failed(leg) &&
           leg->acknowledged_at >= leg->ended_at;
}

/* Returns true if every candidate of `routing` had been ruled out for `leg` by the time `at`. */
bool leg_is_exhausted(const struct leg *leg, const struct routing *routing, int64_t at);

/*
 * Returns the time from which new attempts were forbidden, or NEVER. The causes are an
 * empty route, and a failure that was already waiting for the spool when the route changed.
 */
int64_t leg_get_closed_at(const struct leg *leg);

/* Returns the candidate in `routing` with `link`, or nullptr. */
const struct candidate *routing_find(const struct routing *routing, const struct link *link);

/*
 * Returns the time since which `candidate` has been in the routings of `leg`, with the same
 * `is_default` and `is_last_resort`, up to `routing`.
 */
int64_t leg_get_candidate_since(const struct leg *leg, const struct routing *routing,
                                const struct candidate *candidate);

/* A summary of one leg's attempts at one peer. An event that has not happened is at NEVER. */
struct peer_history {
    const struct attempt *first, *last; /* or nullptr */
    int64_t failed_at;                  /* the first failure */
    int64_t excluded_at;
    unsigned unconfirmed_sends; /* sends from the first unreadable response on */
    bool in_flight;
};

/*
 * Summarizes the attempts of `leg` on `link` as of `at`. Unless `next` is nullptr, only the
 * attempts before it count.
 */
struct peer_history leg_get_peer_history(const struct leg *leg, const struct link *link, int64_t at,
                                         const struct attempt *next);

/* Returns the hedge delay under `settings` for a peer that may take `latency` to reply. */
int64_t settings_get_hedge_delay(const struct settings *settings, int64_t latency);

/* Returns the longest hedge delay that `settings` allow for `attempt`. */
static inline int64_t attempt_get_max_hedge_delay(const struct attempt *attempt,
                                                  const struct settings *settings)
{
    int64_t latency = attempt->max_latency;
    return settings_get_hedge_delay(settings, latency < MILLISECONDS(900) ? 0 : latency * 14 / 10);
}

/*
 * Returns true if the network would route the call back, were it sent to `fallback` instead of
 * `specific`.
 */
static inline bool candidate_would_loop_back(const struct candidate *fallback,
                                             const struct candidate *specific)
{
    return specific->link->host->plan->type == ENTITY_PSAP &&
           fallback->link->host->plan->type != ENTITY_PSAP;
}

static inline int64_t leg_get_last_third(const struct history *history, const struct leg *leg)
{
    int64_t deadline = history->scenario->settings.deadline;
    return leg_add_duration(leg, leg->started_at, deadline - deadline / 3);
}

/*
 * Returns the time from which `candidate` of `routing` may be used for `leg` despite being closed
 * or a last resort, given the attempts up to `at`. It is 0 for any other candidate.
 */
int64_t leg_get_deferred_until(const struct history *history, const struct leg *leg,
                               const struct routing *routing, const struct candidate *candidate,
                               int64_t at);

/*
 * Returns whether `fallback` must wait for `specific`, which has a rule, to fail: it is a default
 * peer of `routing`, or a last resort behind one.
 */
static inline bool candidate_waits_for(const struct routing *routing,
                                       const struct candidate *fallback,
                                       const struct candidate *specific)
{
    bool waits = false;
    EACH_CANDIDATE (other, routing)
        waits |= other->is_default && specific->rank < other->rank &&
                 (other == fallback || fallback->is_last_resort);
    return waits && !specific->is_default;
}

/* Returns the longest time that `host` could take to connect and respond in [`from`, `to`]. */
int64_t host_get_max_latency(const struct host_history *host, int64_t from, int64_t to);

/* Returns true if `host` dropped packets at some time in [`from`, `to`]. */
bool host_was_dropping_packets(const struct host_history *host, int64_t from, int64_t to);

/* Returns true if `host` fails `call` even during FAILURE_NONE. */
static inline bool host_should_fail_call(const struct host_history *host, const struct call *call)
{
    return host->plan->failing_calls >> call->number & 1;
}

/*
 * Returns the time since which the peer of `link` has been responding with a connection free. The
 * result is later than `at` if it is unavailable at `at`.
 */
int64_t link_get_available_since(const struct link *link, int64_t at);
