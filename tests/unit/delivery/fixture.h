/* One worker's dispatcher and three peers, A, B and C, whose results the test supplies. */
#pragma once

#include "delivery/dispatcher.h"

enum {
    A,
    B,
    C,
    PEER_COUNT
};
enum {
    CALL_COUNT = 4, /* in a typical test */
    CALL_COUNT_MAX = 300,
};

struct test_call {
    struct delivery delivery;
    struct branch *attempts[PEER_COUNT];        /* in flight */
    struct send_params send_params[PEER_COUNT]; /* the last for each */
    char starts[512]; /* the peers for which attempts have started, in order */
    int64_t timer_at;
    bool acknowledged, ended, released;
    bool is_spooled;   /* what the driver reports */
    int64_t joined_at; /* likewise */
    unsigned capability_posts, spool_requests;
    enum end_kind end;
};

struct fixture {
    struct dispatcher dispatcher;
    struct delivery_policy policy; /* the defaults, but without probes */
    struct route_result route;
    struct test_call calls[CALL_COUNT_MAX];
    size_t call_count;
    char probes[16]; /* the peers that have been probed */
    int64_t now, wake_at;

    /* What the driver reports to the state machine. */
    unsigned flow;
    budget_usage memory_used;
    bool is_discovery;
};

extern struct fixture fixture;

int fixture_set_up(void **state);
int fixture_tear_down(void **state);

/*
 * Sets the candidates of all calls, held ones too. In "A=Bc", A and B share the first rank, and
 * C is a default peer.
 */
void fixture_set_route(const char *candidates);
/* Applies fixture.policy, and gives the peer `moved` a new URI unless that is PEER_COUNT. */
void fixture_reload(size_t moved);
void fixture_advance_time(int milliseconds);
struct worker_peer *fixture_get_worker_peer(size_t peer);
/* Returns the configuration of `peer`, which a test may change before its first call. */
struct peer *fixture_get_peer(size_t peer);

/* Reports that `call` is in the store for `peer`. */
void call_mark_stored(struct test_call *call, size_t peer);
/* `record` is nullptr unless the call is taken over. */
struct test_call *call_start(const struct delivery_record *record);
void call_dispatch(struct test_call *call, enum event_kind kind);
/* Report that the attempt at `peer` was written, and that it ended with `kind`. */
void call_write(struct test_call *call, size_t peer);
void call_finish(struct test_call *call, size_t peer, enum result_kind kind);
