/*
 * A peer's health: a circuit breaker that does no I/O. Health only orders a call's candidates; a
 * peer that is down is still tried when no other remains. Times are monotonic microseconds. A half-
 * open attempt is what the manual calls a trial.
 */
#pragma once

#include "peer/response_times.h"

/* A reply leads from every state to HEALTH_UP, and a failed connection to HEALTH_UNREACHABLE. */
enum health_state {
    HEALTH_UNKNOWN,     /* not yet tried; it gets calls as if it were up */
    HEALTH_UP,          /* it gets calls */
    HEALTH_UNREACHABLE, /* down: DNS, the connection or the handshake failed */
    HEALTH_FAILING,     /* down: three calls failed, or a timeout and then a probe */
    HEALTH_RECOVERING,  /* it has passed a probe; a half-open attempt must follow */
};

/* This many different calls must fail in a row to mark a peer down. */
constexpr unsigned FAILED_CALL_LIMIT = 3;

/* Starts as all zeroes. A time of 0 means that it has not happened. */
struct health {
    enum health_state state;
    bool needs_half_open; /* it failed above TLS, so a handshake is not sufficient */
    bool is_suspect; /* a call timed out, and no probe has shown whether the peer is at fault */
    unsigned failed_call_count; /* since its last reply */
    uint32_t failed_calls[FAILED_CALL_LIMIT];
    unsigned half_open_failures, probe_round; /* since it went down */

    int64_t good_at;       /* its last reply or recovery */
    int64_t down_at;       /* when it last went down */
    int64_t returned_at;   /* when it last recovered */
    int64_t revived_at;    /* when it last responded after ignoring calls or probes */
    int64_t refused_at;    /* when it last refused a call */
    int64_t half_open_due; /* no half-open attempt before this time */
    int64_t probed_at;
    int64_t first_pending_probe_at; /* the first probe since the last one that passed */
    int64_t responsive_since;       /* while it is not usable: since when its probes have passed */

    struct response_times times;
};

enum health_event_kind {
    HEALTH_REPLIED,        /* with an EDR or an error */
    HEALTH_REJECTED,       /* it rejected or redirected one call, which does not count against it */
    HEALTH_BAD_RESPONSE,   /* any other response, or a broken connection */
    HEALTH_TIMED_OUT,      /* a call got no response */
    HEALTH_CONNECT_FAILED, /* for a call or for a probe */
    HEALTH_HALF_OPEN_STARTED,
    HEALTH_PROBE_STARTED,
    HEALTH_HANDSHAKE_PASSED, /* a probe that is only a TLS handshake */
    HEALTH_OPTIONS_PASSED,   /* a probe that makes a request */
    HEALTH_OPTIONS_FAILED,
};

struct health_event {
    enum health_event_kind kind;
    int64_t began;     /* of the attempt or the probe; a failure older than a success is ignored */
    int64_t timeout;   /* for HEALTH_HALF_OPEN_STARTED: the attempt's timeout */
    bool is_half_open; /* of the attempt */
    bool is_repeat;    /* the peer has failed this delivery before, above TLS */
    uint32_t call;     /* equal for the copies of a message, and for few others */
    unsigned unsampled_count; /* for HEALTH_REPLIED: the similar replies that it also stands for */
};

/* Applies `event` at `now`. Returns true if it was a failure that counts against the peer. */
bool health_apply(struct health *health, const struct health_event *event, int64_t now);

/* Returns whether the peer gets calls ahead of its fallbacks. */
static inline bool health_is_usable(const struct health *health)
{
    return health->state == HEALTH_UP || health->state == HEALTH_UNKNOWN;
}

/* Returns whether the peer is down, or may be, so that it is probed often. */
static inline bool health_is_in_doubt(const struct health *health)
{
    return !health_is_usable(health) || health->is_suspect;
}

/* Returns whether an unusable peer may get a half-open attempt. `probed`: probes are enabled. */
bool health_allows_half_open(const struct health *health, bool probed, int64_t now);

/* Returns "unknown", "up", "down" or "recovering" for `state`. */
const char *health_state_get_name(enum health_state state);
