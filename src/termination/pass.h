/* One stored call on its way to a fallback. It stays in the store for its own PSAP too. */
#pragma once

#include "node/decide.h"
#include "termination/context.h"

/* A pass renews the lease on its call while it runs, so a crash delays the call by this much. */
constexpr int64_t PASS_LEASE = SECONDS(3);

struct pass {
    struct list link; /* in termination->passes */
    struct termination *termination;
    struct call_record summary; /* points into `bytes` */
    struct buffer bytes;
    struct buffer visited; /* the queues that have the call, each followed by a NUL */
    struct timer renewal;
    int64_t retry_at; /* when the call is passed again if this pass fails */
};

/*
 * Returns whether the whole `record` has a fallback. If so and `starts` is true, passes it to
 * termination->start_pass.
 */
bool pass_try(struct termination *termination, const struct call_record *record, bool starts);

/* Returns how many calls of `queue` are being passed on by the worker of `termination`. */
size_t pass_get_count(const struct termination *termination, struct span queue);

/* Fills `decision` with the fallbacks for `pass`, whose message is `eds`. */
void pass_decide(const struct pass *pass, const struct eds *eds, struct decision *decision);

/* Each of these three ends the renewals of the lease. */
/* Lets another process pass the call of `pass` on at once. */
void pass_release(struct pass *pass);
/* Records that the peer with `host` has accepted it. */
void pass_record_success(struct pass *pass, struct span host);
/* Logs that no fallback has accepted it, for `reason`. It is tried again later. */
void pass_record_failure(struct pass *pass, const char *reason);

/* `pass` may be nullptr. */
void pass_free(struct pass *pass);
