/* Rules that the simulator's oracle does not check, or that few of its scenarios reach. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "fixture.h"

static void test_equal_rank_peers_keep_the_routed_order(void **)
{
    fixture_set_route("A=BC");
    for (size_t i = 0; i < CALL_COUNT; i++)
        assert_string_equal(call_start(nullptr)->starts, "A");
}

static void test_repeated_failure_of_one_call_leaves_peer_up(void **)
{
    fixture_set_route("A");
    call_finish(call_start(nullptr), A, RESULT_ACCEPTED);
    struct test_call *bad = call_start(nullptr);
    for (int i = 0; i < 6; i++) {
        fixture_advance_time(1000);
        call_finish(bad, A, RESULT_REFUSED);
    }
    assert_int_equal(worker_peer_get_health(fixture_get_worker_peer(A))->state, HEALTH_UP);
    assert_string_equal(call_start(nullptr)->starts, "A");
}

static void test_rejections_and_local_failures_leave_health_unknown(void **)
{
    fixture_set_route("A");
    static const enum result_kind kinds[] = {RESULT_REJECTED, RESULT_REDIRECT, RESULT_NOT_SENT};
    for (int i = 0; i < 12; i++)
        call_finish(call_start(nullptr), A, kinds[i / 4]);
    assert_int_equal(worker_peer_get_health(fixture_get_worker_peer(A))->state, HEALTH_UNKNOWN);
}

static void test_withdrawn_attempt_triggers_probe(void **)
{
    fixture.policy.probes = (struct probe_policy){SECONDS(10)};
    fixture_reload(PEER_COUNT);
    fixture_advance_time(1100);
    memset(fixture.probes, 0, sizeof fixture.probes);
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    fixture_advance_time(1000);
    call_write(call, B);
    assert_null(call->attempts[A]);
    assert_string_equal(fixture.probes, "A");
}

static void test_withdrawn_hedge_keeps_its_rank(void **)
{
    fixture_set_route("ABC");
    struct test_call *call = call_start(nullptr);
    fixture_advance_time(1010);
    call_write(call, A);
    assert_null(call->attempts[B]);
    fixture_advance_time(1000);
    assert_string_equal(call->starts, "ABB");
}

static void test_late_write_is_hedged_before_deadline(void **)
{
    fixture.policy.hedge = HEDGE_FIXED;
    fixture.policy.hedge_delay = SECONDS(5);
    fixture.policy.deadline = SECONDS(10);
    fixture_reload(PEER_COUNT);
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    fixture_advance_time(5010);
    call_write(call, A);
    fixture_advance_time(3989);
    assert_null(call->attempts[B]);
    fixture_advance_time(1);
    assert_non_null(call->attempts[B]);
}

static void test_slowly_failing_peers_are_retried_round_robin(void **)
{
    fixture_set_route("ABC");
    struct test_call *call = call_start(nullptr);
    for (size_t i = 0; i < 7; i++) {
        fixture_advance_time(900);
        call_finish(call, i % PEER_COUNT, RESULT_REFUSED);
    }
    assert_string_equal(call->starts, "ABCABCAB");
}

/* Leaves a call that A has failed and is now down for, and that B has just been sent. */
static struct test_call *call_start_after_dead_peer(void)
{
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    call_finish(call, A, RESULT_UNREACHABLE);
    call_write(call, B);
    return call;
}

static void test_slow_attempt_is_not_hedged_to_down_peer(void **)
{
    struct test_call *call = call_start_after_dead_peer();
    fixture_advance_time(4900);
    assert_string_equal(call->starts, "AB");
}

static void test_slow_attempt_in_last_third_is_hedged_to_down_peer(void **)
{
    fixture.policy.deadline = SECONDS(6);
    fixture_reload(PEER_COUNT);
    struct test_call *call = call_start_after_dead_peer();
    fixture_advance_time(4300);
    assert_string_equal(call->starts, "ABA");
}

static void test_retry_after_rejection_is_hedged_to_down_peer(void **)
{
    struct test_call *call = call_start_after_dead_peer();
    call_finish(call, B, RESULT_REJECTED);
    fixture_advance_time(100);
    assert_non_null(call->attempts[B]);
    fixture_advance_time(1300);
    assert_non_null(call->attempts[A]);
}

static void test_untried_call_is_sent_250_ms_before_deadline(void **)
{
    fixture_set_route("A");
    struct test_call *oldest = call_start(nullptr);
    call_finish(oldest, A, RESULT_UNREACHABLE);
    fixture_advance_time(1);
    struct test_call *newer = call_start(nullptr);
    while (!newer->attempts[A]) {
        assert_false(oldest->ended);
        if (oldest->attempts[A])
            call_finish(oldest, A, RESULT_UNREACHABLE);
        fixture_advance_time(1);
    }
    assert_int_equal(newer->delivery.deadline - fixture.now, MILLISECONDS(250));
}

static void test_acknowledged_call_fails_one_deadline_after_last_copy(void **)
{
    fixture_set_route("A");
    struct test_call *call = call_start(nullptr);
    assert_true(call->acknowledged);
    call->joined_at = fixture.now + SECONDS(20);
    while (!call->ended) {
        if (call->attempts[A])
            call_finish(call, A, RESULT_UNREACHABLE);
        fixture_advance_time(10);
    }
    assert_in_range(fixture.now - call->joined_at, SECONDS(30), SECONDS(30) + MILLISECONDS(20));
}

static void test_unreadable_reply_allows_one_more_copy_on_new_connection(void **)
{
    struct delivery_record record;
    fixture_set_route("A");
    struct test_call *call = call_start(nullptr);
    call_finish(call, A, RESULT_UNREADABLE);
    delivery_save(&call->delivery, &record);
    /* Even when retries have used up their share of new connections. */
    fixture_get_worker_peer(A)->fresh_paced_until = fixture.now + SECONDS(10);
    fixture_advance_time(100);
    assert_true(call->send_params[A].fresh);
    call_finish(call, A, RESULT_REFUSED);
    assert_true(call->released);

    struct test_call *successor = call_start(&record);
    fixture_advance_time(300);
    call_finish(successor, A, RESULT_UNREADABLE);
    assert_true(successor->released);
    assert_false(successor->acknowledged);
    assert_int_equal(fixture_get_worker_peer(A)->counts.possible_duplicates, 1);
}

static void test_attempt_at_old_uri_is_cancelled_after_one_second(void **)
{
    fixture_set_route("A");
    struct test_call *call = call_start(nullptr);
    call_write(call, A);
    fixture_advance_time(300);
    fixture_reload(A);
    fixture_advance_time(699);
    assert_string_equal(call->starts, "A");
    fixture_advance_time(1);
    assert_string_equal(call->starts, "AA");
}

static void test_error_from_old_uri_is_retried_at_new_uri(void **)
{
    fixture_set_route("A");
    struct test_call *failed = call_start(nullptr), *redirected = call_start(nullptr);
    call_write(failed, A);
    call_write(redirected, A);
    fixture_reload(A);
    call_finish(failed, A, RESULT_ERROR);
    call_finish(redirected, A, RESULT_REDIRECT);
    assert_string_equal(failed->starts, "AA");
    assert_string_equal(redirected->starts, "AA");
}

static void test_replicated_call_at_disabled_peer_is_acknowledged(void **)
{
    fixture.policy.acknowledge = ACKNOWLEDGE_WHEN_SPOOLED;
    fixture_reload(PEER_COUNT);
    fixture_set_route("A");
    struct test_call *call = call_start(nullptr);
    call_write(call, A);
    fixture_set_route("B");
    assert_false(call->acknowledged);
    call->is_spooled = true;
    call_dispatch(call, EVENT_SPOOLED);
    assert_true(call->acknowledged);
    fixture_advance_time(1000);
    assert_string_equal(call->starts, "AB");
}

static void test_drain_cancels_slower_attempt_of_delivered_call(void **)
{
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    call_write(call, A);
    fixture_advance_time(1000);
    call_finish(call, B, RESULT_ACCEPTED);
    assert_true(call->ended && call->end == END_DELIVERED && !call->released);
    dispatcher_drain(&fixture.dispatcher, HANDOVER_NONE, fixture.now);
    assert_true(call->released);
}

static void test_discovery_for_proxied_peer_that_is_down_ends_without_attempt(void **)
{
    fixture_get_peer(A)->has_capabilities = true;
    fixture_set_route("A");
    call_finish(call_start(nullptr), A, RESULT_UNREACHABLE);
    fixture.is_discovery = true;
    struct test_call *call = call_start(nullptr);
    assert_true(call->released && call->end == END_DISCOVERY);
    assert_string_equal(call->starts, "");
}

static void test_discovery_for_proxied_fallback_ends_as_discovery(void **)
{
    fixture_get_peer(B)->has_capabilities = true;
    fixture.is_discovery = true;
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    assert_false(call->attempts[A]->is_discovery);
    call_finish(call, A, RESULT_UNREACHABLE);
    assert_true(call->attempts[B]->is_discovery);
    call_finish(call, B, RESULT_HANDLED_LOCALLY);
    assert_true(call->released && call->end == END_DISCOVERY);
}

static void test_failed_push_ends_as_stored_only_if_call_is_in_store(void **)
{
    fixture_get_peer(A)->stores_calls = true;
    fixture_set_route("A");
    struct test_call *stored = call_start(nullptr), *unstored = call_start(nullptr);
    call_mark_stored(stored, A);
    call_finish(stored, A, RESULT_REDIRECT);
    call_finish(unstored, A, RESULT_REDIRECT);
    assert_true(stored->released && stored->end == END_STORED);
    assert_true(unstored->released && unstored->end == END_UNDELIVERABLE);
}

static void test_call_stored_for_down_peer_ends_as_stored_if_fallback_redirects(void **)
{
    fixture_get_peer(A)->stores_calls = true;
    call_start_after_dead_peer();
    struct test_call *call = call_start(nullptr);
    call_mark_stored(call, A);
    call_finish(call, B, RESULT_REDIRECT);
    while (!call->ended) {
        if (call->attempts[A])
            call_finish(call, A, RESULT_UNREACHABLE);
        fixture_advance_time(1);
    }
    assert_true(call->released && call->end == END_STORED);
}

static void test_reload_that_unproxies_peer_makes_queued_discovery_a_push(void **)
{
    fixture_get_peer(B)->has_capabilities = true;
    fixture.is_discovery = true;
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    call_finish(call, A, RESULT_UNREACHABLE);
    fixture_get_peer(B)->has_capabilities = false;
    fixture_reload(PEER_COUNT);
    assert_false(call->attempts[B]->is_discovery);
    call_finish(call, B, RESULT_ACCEPTED);
    assert_int_equal(call->end, END_DELIVERED);
}

static void test_stored_call_posts_capabilities_unless_it_may_leave_the_node(void **)
{
    fixture_get_peer(A)->stores_calls = true;
    fixture_set_route("Ab");
    struct test_call *with_default = call_start(nullptr);
    call_mark_stored(with_default, A);
    assert_int_equal(with_default->capability_posts, 1);
    fixture_set_route("AB");
    struct test_call *with_fallback = call_start(nullptr);
    call_mark_stored(with_fallback, A);
    assert_int_equal(with_fallback->capability_posts, 0);
}

static void test_last_quarter_of_queue_admits_only_another_flow(void **)
{
    fixture.policy.admission.queue = CALL_COUNT;
    fixture_reload(PEER_COUNT);
    fixture_set_route("A");
    for (size_t i = 0; i < 3; i++)
        assert_false(call_start(nullptr)->ended);
    struct test_call *refused = call_start(nullptr);
    assert_true(refused->released && refused->end == END_BUSY && !refused->acknowledged);
    fixture.flow = 1;
    fixture.call_count--;
    *refused = (struct test_call){};
    assert_false(call_start(nullptr)->ended);
}

/* Returns how many calls are admitted, after a reply in 1 s, while `sent_count` are in flight. */
static size_t count_admitted_calls(size_t connections, size_t sent_count, int settle_ms)
{
    fixture.policy.admission.connections = connections;
    fixture_reload(PEER_COUNT);
    fixture_set_route("A");
    struct test_call *first = call_start(nullptr);
    call_write(first, A);
    fixture_advance_time(1000);
    call_finish(first, A, RESULT_ACCEPTED);
    for (size_t count = 0; count < CALL_COUNT_MAX - 1; count++) {
        struct test_call *call = call_start(nullptr);
        if (call->ended)
            return count;
        if (count < sent_count)
            call_write(call, A);
        if (count == 40 || count == 41)
            fixture_advance_time(settle_ms / 2);
    }
    return CALL_COUNT_MAX;
}

static void test_8_calls_a_second_admit_those_answered_within_27_s(void **)
{
    assert_int_equal(count_admitted_calls(8, 8, 0), 26 * 8 + 1);
}

static void test_burst_is_admitted_while_connections_are_opening(void **)
{
    assert_int_equal(count_admitted_calls(64, 2, 0), CALL_COUNT_MAX);
}

static void test_concurrency_below_limit_for_one_second_is_the_measured_rate(void **)
{
    assert_int_equal(count_admitted_calls(64, 2, 1000), 26 * 2 + 1);
}

static void test_slow_reply_postpones_hedge_of_call_in_flight(void **)
{
    fixture_set_route("AB");
    struct test_call *first = call_start(nullptr);
    call_write(first, A);
    fixture_advance_time(300);
    struct test_call *second = call_start(nullptr);
    call_write(second, A);
    fixture_advance_time(900);
    call_finish(first, A, RESULT_ACCEPTED);
    fixture_advance_time(600);
    assert_string_equal(second->starts, "A");
    fixture_advance_time(100);
    assert_string_equal(second->starts, "AB");
}

static void test_peer_with_half_of_free_memory_is_refused(void **)
{
    fixture.policy.admission.memory = 100000;
    fixture_reload(PEER_COUNT);
    fixture_set_route("A");
    call_start(nullptr);
    fixture.memory_used = 75000 - 2 * 4500;
    assert_false(call_start(nullptr)->ended);
    assert_int_equal(call_start(nullptr)->end, END_BUSY);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, fixture_set_up, fixture_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_equal_rank_peers_keep_the_routed_order),
        TEST(test_repeated_failure_of_one_call_leaves_peer_up),
        TEST(test_rejections_and_local_failures_leave_health_unknown),
        TEST(test_withdrawn_attempt_triggers_probe),
        TEST(test_withdrawn_hedge_keeps_its_rank),
        TEST(test_late_write_is_hedged_before_deadline),
        TEST(test_slowly_failing_peers_are_retried_round_robin),
        TEST(test_slow_attempt_is_not_hedged_to_down_peer),
        TEST(test_slow_attempt_in_last_third_is_hedged_to_down_peer),
        TEST(test_retry_after_rejection_is_hedged_to_down_peer),
        TEST(test_untried_call_is_sent_250_ms_before_deadline),
        TEST(test_acknowledged_call_fails_one_deadline_after_last_copy),
        TEST(test_unreadable_reply_allows_one_more_copy_on_new_connection),
        TEST(test_attempt_at_old_uri_is_cancelled_after_one_second),
        TEST(test_error_from_old_uri_is_retried_at_new_uri),
        TEST(test_replicated_call_at_disabled_peer_is_acknowledged),
        TEST(test_drain_cancels_slower_attempt_of_delivered_call),
        TEST(test_discovery_for_proxied_peer_that_is_down_ends_without_attempt),
        TEST(test_discovery_for_proxied_fallback_ends_as_discovery),
        TEST(test_failed_push_ends_as_stored_only_if_call_is_in_store),
        TEST(test_call_stored_for_down_peer_ends_as_stored_if_fallback_redirects),
        TEST(test_reload_that_unproxies_peer_makes_queued_discovery_a_push),
        TEST(test_stored_call_posts_capabilities_unless_it_may_leave_the_node),
        TEST(test_last_quarter_of_queue_admits_only_another_flow),
        TEST(test_8_calls_a_second_admit_those_answered_within_27_s),
        TEST(test_burst_is_admitted_while_connections_are_opening),
        TEST(test_concurrency_below_limit_for_one_second_is_the_measured_rate),
        TEST(test_slow_reply_postpones_hedge_of_call_in_flight),
        TEST(test_peer_with_half_of_free_memory_is_refused),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
