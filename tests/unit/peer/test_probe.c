/* The probe schedule, and the health that a reload preserves. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/array.h"
#include "peer/probe.h"
#include "peer/table.h"

static const struct probe_policy policy = {.interval = SECONDS(10)};
static const struct peer peers[] = {
    {.name = "north", .type = ENTITY_PSP, .uri_text = "https://north.localhost/", .pooled = true},
    {.name = "south", .type = ENTITY_PSP, .uri_text = "https://south.localhost/", .pooled = true},
};
static const struct node node = {.peers = peers, .peer_count = 2};
static struct peer_table *table;
static struct worker_peer *worker_peers; /* the first peer's, for two workers */
static int64_t now;

static int table_set_up(void **)
{
    now = SECONDS(100);
    table = peer_table_new(&node, nullptr, 2);
    worker_peers = table->peers[0].state->worker_peers;
    for (size_t i = 0; i < 2; i++) {
        worker_peers[i].peer = &peers[0];
        probe_schedule_first(&worker_peers[i], &policy, 0, 2, now);
    }
    return 0;
}

static int table_tear_down(void **)
{
    peer_table_unref(table);
    return 0;
}

static enum health_change apply_health_event(enum health_event_kind kind)
{
    return worker_peer_update_health(worker_peers, 0, &(struct health_event){kind, .began = now},
                                     "the reason", now);
}

/* Advances to the next probe of `worker_peer`, which ends with `result`. Returns the delay. */
static int64_t run_next_probe(struct worker_peer *worker_peer, enum probe_kind kind,
                              enum probe_result result)
{
    struct probe probe;
    int64_t wait = probe_get_due_time(worker_peer, &policy, now) - now;
    now += wait;
    assert_true(probe_start(worker_peer, &probe, now));
    assert_int_equal(probe.kind, kind);
    probe_apply_result(&probe, result, "the probe failed", now);
    probe_finish(&probe);
    return wait;
}

static void test_first_probes_are_spread_over_one_interval(void **)
{
    probe_schedule_first(worker_peers, &policy, 3, 100, now);
    assert_int_equal(probe_get_due_time(worker_peers, &policy, now), now + MILLISECONDS(1030));
    probe_schedule_first(worker_peers, &policy, 4000, 8000, now);
    assert_int_equal(probe_get_due_time(worker_peers, &policy, now), now + SECONDS(6));
    assert_int_equal(probe_get_due_time(worker_peers, &(struct probe_policy){0}, now), NEVER);
}

static void test_only_first_worker_probes_usable_peer(void **)
{
    run_next_probe(&worker_peers[0], PROBE_HANDSHAKE, PROBE_PASSED);
    assert_int_equal(probe_get_due_time(&worker_peers[0], &policy, now), now + SECONDS(10));
    assert_int_equal(probe_get_due_time(&worker_peers[1], &policy, now), NEVER);
    now += SECONDS(7);
    apply_health_event(HEALTH_REPLIED);
    assert_int_equal(probe_get_due_time(&worker_peers[0], &policy, now), now + SECONDS(10));
}

static void test_down_peer_probe_interval_depends_on_demand(void **)
{
    static const int intervals[] = {400, 800, 1600, 3200, 6400, 6400};
    assert_int_equal(apply_health_event(HEALTH_CONNECT_FAILED), HEALTH_WENT_DOWN);
    for (size_t i = 0; i < ARRAY_LENGTH(intervals); i++)
        assert_int_equal(run_next_probe(worker_peers, PROBE_HANDSHAKE, PROBE_UNREACHABLE),
                         MILLISECONDS(intervals[i]));
    worker_peers->state->skipped_at = now;
    assert_int_equal(run_next_probe(worker_peers, PROBE_HANDSHAKE, PROBE_UNREACHABLE), SECONDS(1));
    worker_peers->state->queued = 1;
    assert_int_equal(run_next_probe(worker_peers, PROBE_HANDSHAKE, PROBE_PASSED),
                     MILLISECONDS(400));
    assert_int_equal(worker_peer_get_health(&worker_peers[1])->state, HEALTH_UP);
}

static void test_two_workers_do_not_start_one_probe(void **)
{
    struct probe first, second;
    apply_health_event(HEALTH_CONNECT_FAILED);
    now = probe_get_due_time(&worker_peers[0], &policy, now);
    assert_int_equal(probe_get_due_time(&worker_peers[1], &policy, now), now);
    assert_true(probe_start(&worker_peers[0], &first, now));
    assert_false(probe_start(&worker_peers[1], &second, now));
    probe_finish(&first);
}

static void test_aborted_probe_leaves_health_unchanged(void **)
{
    run_next_probe(worker_peers, PROBE_HANDSHAKE, PROBE_ABORTED);
    assert_int_equal(worker_peer_get_health(worker_peers)->state, HEALTH_UNKNOWN);
}

static void test_passed_options_probe_clears_failure_reason(void **)
{
    char reason[PEER_REASON_SIZE];
    apply_health_event(HEALTH_TIMED_OUT);
    run_next_probe(worker_peers, PROBE_OPTIONS, PROBE_FAILED);
    assert_int_equal(peer_state_describe(worker_peers->state, reason), HEALTH_FAILING);
    assert_string_equal(reason, "the probe failed");
    run_next_probe(worker_peers, PROBE_OPTIONS, PROBE_PASSED);
    assert_int_equal(peer_state_describe(worker_peers->state, reason), HEALTH_RECOVERING);
    assert_string_equal(reason, "");
}

static void test_a_reload_keeps_health_unless_the_uri_changes(void **)
{
    struct peer later_peers[] = {peers[1], peers[0]};
    struct node later = {.peers = later_peers, .peer_count = 2};
    apply_health_event(HEALTH_CONNECT_FAILED);
    struct peer_table *reordered = peer_table_new(&later, table, 2);
    assert_ptr_equal(reordered->peers[1].state, worker_peers->state);
    assert_int_equal(worker_peer_get_health(worker_peers)->state, HEALTH_UNREACHABLE);
    peer_table_unref(reordered);

    later_peers[1].uri_text = "https://elsewhere.localhost/";
    struct peer_table *moved = peer_table_new(&later, table, 2);
    /* The old URI is still down for a worker that has not loaded the new one. */
    for (size_t i = 0; i < 2; i++)
        assert_int_equal(worker_peer_get_health(&worker_peers[i])->state, HEALTH_UNREACHABLE);
    worker_peers->revision = moved->peers[1].revision;
    peer_table_unref(moved);
    assert_int_equal(worker_peer_get_health(worker_peers)->state, HEALTH_UNKNOWN);
    apply_health_event(HEALTH_TIMED_OUT); /* of an attempt at the old URI */
    assert_int_equal(worker_peer_get_health(worker_peers)->state, HEALTH_UNKNOWN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_first_probes_are_spread_over_one_interval,
                                        table_set_up, table_tear_down),
        cmocka_unit_test_setup_teardown(test_only_first_worker_probes_usable_peer, table_set_up,
                                        table_tear_down),
        cmocka_unit_test_setup_teardown(test_down_peer_probe_interval_depends_on_demand,
                                        table_set_up, table_tear_down),
        cmocka_unit_test_setup_teardown(test_two_workers_do_not_start_one_probe, table_set_up,
                                        table_tear_down),
        cmocka_unit_test_setup_teardown(test_aborted_probe_leaves_health_unchanged, table_set_up,
                                        table_tear_down),
        cmocka_unit_test_setup_teardown(test_passed_options_probe_clears_failure_reason,
                                        table_set_up, table_tear_down),
        cmocka_unit_test_setup_teardown(test_a_reload_keeps_health_unless_the_uri_changes,
                                        table_set_up, table_tear_down),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
