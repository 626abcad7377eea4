/* A driver that records the actions and performs none. */
#include "fixture.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

struct fixture fixture;

/* The present configuration and the one before it. */
static struct generation {
    struct peer peers[PEER_COUNT];
    struct node node;
    struct peer_table *table;
} generations[2], *current;

static size_t worker_peer_get_index(const struct worker_peer *worker_peer)
{
    return (size_t)(worker_peer->state->name[0] - 'A');
}

static void text_add_peer(char *text, size_t size, const struct worker_peer *worker_peer)
{
    assert_true(strlen(text) + 1 < size);
    text[strlen(text)] = worker_peer->state->name[0];
}

static void fixture_perform(void *, struct delivery *delivery, const struct action *action)
{
    struct test_call *call = container_of(delivery, struct test_call, delivery);
    if (action->kind == ACTION_SEND) {
        call->attempts[worker_peer_get_index(action->branch->worker_peer)] = action->branch;
        call->send_params[worker_peer_get_index(action->branch->worker_peer)] = action->send;
        text_add_peer(call->starts, sizeof call->starts, action->branch->worker_peer);
    } else if (action->kind == ACTION_CANCEL) {
        call->attempts[worker_peer_get_index(action->branch->worker_peer)] = nullptr;
    } else if (action->kind == ACTION_SET_TIMER) {
        call->timer_at = action->at;
    } else if (action->kind == ACTION_END) {
        call->ended = true;
        call->end = action->end.kind;
    }
    call->acknowledged |= action->kind == ACTION_ACKNOWLEDGE;
    call->capability_posts += action->kind == ACTION_POST_CAPABILITIES;
    call->spool_requests += action->kind == ACTION_SPOOL;
    call->released |= action->kind == ACTION_RELEASE;
}

static bool fixture_is_spooled(void *, struct delivery *delivery)
{
    return container_of(delivery, struct test_call, delivery)->is_spooled;
}

static int64_t fixture_get_spool_delay(void *)
{
    return MILLISECONDS(250);
}

static int64_t fixture_stop_joins(void *, struct delivery *delivery)
{
    return container_of(delivery, struct test_call, delivery)->joined_at;
}

static bool fixture_is_discovery(void *, struct delivery *)
{
    return fixture.is_discovery;
}

static const char *fixture_reroute(void *driver, struct delivery *delivery,
                                   struct route_result *route)
{
    (void)driver, (void)delivery;
    *route = fixture.route;
    return "no rule is left";
}

static bool fixture_start_probe(void *, const struct probe *probe)
{
    text_add_peer(fixture.probes, sizeof fixture.probes, probe->worker_peer);
    return false;
}

static void fixture_report(void *, struct worker_peer *, const char *)
{
}

static void fixture_wake(void *, int64_t at)
{
    fixture.wake_at = at;
}

void fixture_reload(size_t moved)
{
    struct generation *before = current;
    current = &generations[before == generations];
    memcpy(current->peers, before->peers, sizeof current->peers);
    if (moved < PEER_COUNT)
        current->peers[moved].uri_text = "https://elsewhere.localhost/";
    current->node = (struct node){.peers = current->peers, .peer_count = PEER_COUNT};
    current->table = peer_table_new(&current->node, before->table, 1);
    assert_non_null(current->table);
    dispatcher_configure(&fixture.dispatcher, &fixture.policy, current->table, fixture.now);
    peer_table_unref(before->table);
}

int fixture_set_up(void **)
{
    static const struct dispatcher_driver functions = {
        fixture_perform,
        {fixture_is_discovery, fixture_is_spooled, fixture_get_spool_delay, fixture_stop_joins},
        fixture_reroute,
        fixture_start_probe,
        fixture_report,
        fixture_wake,
        nullptr};
    static const char *const names[] = {"A", "B", "C"};
    fixture =
        (struct fixture){.policy = {.deadline = SECONDS(30),
                                    .response_timeout = SECONDS(5),
                                    .acknowledge = ACKNOWLEDGE_AT_ONCE,
                                    .admission = {10000, 64, 256 << 20, &fixture.memory_used}},
                         .now = SECONDS(100),
                         .wake_at = NEVER};
    current = generations;
    current->table = nullptr;
    for (size_t i = 0; i < PEER_COUNT; i++)
        current->peers[i] =
            (struct peer){.name = names[i], .type = ENTITY_PSP, .uri_text = "https://localhost/"};
    dispatcher_init(&fixture.dispatcher, &functions, nullptr, 0, 1);
    fixture_reload(PEER_COUNT);
    return 0;
}

int fixture_tear_down(void **)
{
    dispatcher_close(&fixture.dispatcher);
    peer_table_unref(current->table);
    return 0;
}

void fixture_set_route(const char *candidates)
{
    uint16_t rank = 0;
    fixture.route.count = 0;
    for (const char *at = candidates; *at; at++) {
        if (*at == '=')
            rank--;
        else
            fixture.route.candidates[fixture.route.count++] =
                (struct route_candidate){(uint32_t)(ascii_fold_case(*at) - 'a'), rank++,
                                         .by = *at >= 'a' ? ROUTE_BY_DEFAULT : ROUTE_BY_AREA};
    }
    dispatcher_reroute(&fixture.dispatcher, fixture.now);
}

void fixture_advance_time(int milliseconds)
{
    for (; milliseconds > 0; milliseconds--) {
        fixture.now += MILLISECONDS(1);
        for (struct test_call *call = fixture.calls; call < fixture.calls + fixture.call_count;
             call++) {
            if (call->timer_at > fixture.now)
                continue;
            call->timer_at = NEVER;
            call_dispatch(call, EVENT_TIMER);
        }
        if (fixture.wake_at <= fixture.now) {
            fixture.wake_at = NEVER;
            dispatcher_run(&fixture.dispatcher, fixture.now);
        }
    }
}

struct worker_peer *fixture_get_worker_peer(size_t peer)
{
    return current->table->peers[peer].state->worker_peers;
}

static void call_handle(struct test_call *call, struct delivery_event event)
{
    assert_false(call->released);
    dispatcher_handle(&fixture.dispatcher, &call->delivery, &event, fixture.now);
}

struct peer *fixture_get_peer(size_t peer)
{
    return &current->peers[peer];
}

void call_mark_stored(struct test_call *call, size_t peer)
{
    call_handle(
        call, (struct delivery_event){EVENT_STORED, .peer = fixture_get_worker_peer(peer)->state});
}

struct test_call *call_start(const struct delivery_record *record)
{
    assert_true(fixture.call_count < CALL_COUNT_MAX);
    struct test_call *call = &fixture.calls[fixture.call_count++];
    call->delivery.received_at = fixture.now;
    call->delivery.flow = fixture.flow;
    call->delivery.hash = (uint32_t)fixture.call_count;
    call->delivery.bytes = 4500;
    call->timer_at = NEVER;
    call_handle(call,
                (struct delivery_event){EVENT_STARTED, .route = &fixture.route, .record = record});
    return call;
}

void call_dispatch(struct test_call *call, enum event_kind kind)
{
    call_handle(call, (struct delivery_event){.kind = kind});
}

void call_write(struct test_call *call, size_t peer)
{
    assert_non_null(call->attempts[peer]);
    call_handle(call, (struct delivery_event){EVENT_SENT, .branch = call->attempts[peer]});
}

void call_finish(struct test_call *call, size_t peer, enum result_kind kind)
{
    struct branch *branch = call->attempts[peer];
    if (!branch) {
        fail_msg("no attempt is under way at peer %zu; they were: %s", peer, call->starts);
        return;
    }
    bool written = kind != RESULT_UNREACHABLE && kind != RESULT_NOT_SENT;
    if (written && branch->state == BRANCH_QUEUED)
        call_write(call, peer);
    call->attempts[peer] = nullptr;
    call_handle(call, (struct delivery_event){EVENT_RESULT, branch,
                                              .result = &(struct attempt_result){
                                                  kind, "the reason", .sends = written}});
}
