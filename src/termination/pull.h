/* What the handlers of a PSAP's requests share. No error message contains a caller's number. */
#pragma once

#include "http/server/exchange.h"
#include "termination/access.h"

/* One request. It is the first member of its handler's state. */
struct pull {
    struct termination *termination;
    struct exchange *exchange;
    struct access access;
    struct buffer headers; /* of a successful response */
    struct buffer body;
    struct list link;
    struct {
        enum store_target target;
        struct call_request request;
        store_done_fn *done;
        int64_t deadline;
    } read;                                /* see pull_submit_read */
    void (*free_state)(struct pull *pull); /* frees what the handler has added; or nullptr */
};

enum lookup_kind {
    LOOKUP_NUMBER,     /* the caller's newest call; it and the earlier ones then count as pulled */
    LOOKUP_ID,         /* which does not count as a pull */
    LOOKUP_ACK,        /* which does */
    LOOKUP_CAPABILITY, /* which goes on to the call's AP */
    LOOKUP_NONE,
};

struct pull_params {
    struct termination *termination;
    const struct peer *psap;
    struct exchange *exchange;
    struct span id, capability; /* in the path, if it has them */
    enum lookup_kind lookup_kind;
};

/*
 * Returns a zeroed state of `size` bytes for `params`, whose access has the PSAP's pull group if
 * `includes_group`. Returns nullptr after responding with 503.
 */
void *pull_new(const struct pull_params *params, size_t size, bool includes_group);

/*
 * As termination_submit with `pull` as the context, for a read that must not miss a call. While
 * Redis has calls in an older format, it imports them and repeats `request`, whose spans must
 * therefore last. After 2 s it gives the results so far, with a failure.
 */
void pull_submit_read(struct pull *pull, enum store_target target, struct call_request request,
                      store_done_fn *done);

/* Starts a log line for `event`, with the PSAP of `pull` and `result`. */
struct buffer *pull_begin_line(const struct pull *pull, const char *event, const char *result);

/* Responds with `status` and `reason`, and frees `pull`. */
void pull_refuse(struct pull *pull, int status, const char *reason);

/* Responds with `status` and pull->body of `content_type`, which may be nullptr. Frees `pull`. */
void pull_respond(struct pull *pull, int status, const char *content_type);

/*
 * Responds with the JSON object that pull->body has begun, and frees `pull`. Unless the PSAP has
 * disconnected, records that it has been told of its calls up to `sequence`.
 */
void pull_respond_with_calls(struct pull *pull, int64_t sequence);
