/* Tests when a call is spooled and acknowledged, and when it is left to the next process. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "fixture.h"

static int set_up_when_spooled(void **state)
{
    int status = fixture_set_up(state);
    fixture.policy.acknowledge = ACKNOWLEDGE_WHEN_SPOOLED;
    fixture_reload(PEER_COUNT);
    fixture_set_route("A");
    return status;
}

static struct test_call *call_start_and_write(void)
{
    struct test_call *call = call_start(nullptr);
    call_write(call, A);
    return call;
}

static void call_mark_spooled(struct test_call *call)
{
    call->is_spooled = true;
    call_dispatch(call, EVENT_SPOOLED);
}

static void test_prompt_reply_needs_no_spool(void **)
{
    struct test_call *call = call_start_and_write();
    fixture_advance_time(200);
    assert_false(call->acknowledged);
    call_finish(call, A, RESULT_ACCEPTED);
    assert_true(call->released && call->end == END_DELIVERED);
    assert_int_equal(call->spool_requests, 0);
}

static void test_failed_attempt_spools_call_at_once(void **)
{
    struct test_call *call = call_start(nullptr);
    call_finish(call, A, RESULT_UNREACHABLE);
    assert_int_equal(call->spool_requests, 1);
    assert_false(call->acknowledged);
    call_mark_spooled(call);
    assert_true(call->acknowledged);
}

static void test_call_to_silent_peer_is_spooled_at_once_until_peer_replies(void **)
{
    call_start_and_write();
    fixture_advance_time(249);
    struct test_call *second = call_start_and_write();
    assert_int_equal(second->spool_requests, 0);
    fixture_advance_time(2);
    assert_int_equal(call_start_and_write()->spool_requests, 1);
    call_finish(second, A, RESULT_ACCEPTED);
    assert_int_equal(call_start_and_write()->spool_requests, 0);
}

static void test_withdrawn_attempt_does_not_make_peer_silent(void **)
{
    struct test_call *first = call_start(nullptr);
    fixture_set_route("B");
    call_write(first, B);
    call_finish(first, B, RESULT_ACCEPTED);
    fixture_advance_time(300);
    fixture_set_route("A");
    assert_int_equal(call_start_and_write()->spool_requests, 0);
}

static void test_closing_call_with_attempt_in_flight_is_acknowledged_when_spooled(void **)
{
    fixture_set_route("AB");
    struct test_call *call = call_start_and_write();
    fixture_advance_time(30000);
    assert_int_equal(call->delivery.state, DELIVERY_CLOSING);
    call_mark_spooled(call);
    assert_true(call->acknowledged && !call->ended);
}

static void test_unhedged_last_resort_leaves_time_for_another_before_deadline(void **)
{
    fixture.policy.hedge = HEDGE_OFF;
    fixture.policy.deadline = MILLISECONDS(900);
    fixture_reload(PEER_COUNT);
    fixture_set_route("AB");
    struct test_call *call = call_start(nullptr);
    call_finish(call, A, RESULT_UNREACHABLE);
    call_finish(call, B, RESULT_UNREACHABLE);
    for (int elapsed_ms = 0; elapsed_ms < 600; elapsed_ms += 10) {
        fixture_advance_time(10);
        for (size_t peer = A; peer <= B; peer++)
            if (call->attempts[peer] && call->attempts[peer]->state == BRANCH_QUEUED)
                call_write(call, peer);
    }
    assert_true(call->attempts[A] && call->attempts[B]);
    assert_int_equal(call->attempts[A]->role, ROLE_LAST_RESORT);
    assert_int_equal(call->attempts[B]->role, ROLE_LAST_RESORT);
}

static void test_call_to_slow_peer_is_spooled_at_once(void **)
{
    struct test_call *first = call_start_and_write();
    fixture_advance_time(400);
    call_finish(first, A, RESULT_ACCEPTED);
    assert_int_equal(call_start_and_write()->spool_requests, 1);
}

static void test_prompt_error_follows_receipt(void **)
{
    struct test_call *call = call_start_and_write();
    call_finish(call, A, RESULT_ERROR);
    assert_true(call->spool_requests == 1 && !call->ended);
    call_mark_spooled(call);
    assert_true(call->acknowledged && call->ended && call->end == END_IN_ERROR);
}

static void test_error_is_response_if_spool_fails(void **)
{
    struct test_call *call = call_start_and_write();
    call_finish(call, A, RESULT_ERROR);
    call_dispatch(call, EVENT_SPOOL_FAILED);
    assert_true(!call->acknowledged && call->ended && call->end == END_IN_ERROR);
}

static void test_error_waits_one_second_for_spool(void **)
{
    struct test_call *call = call_start_and_write();
    call_finish(call, A, RESULT_ERROR);
    fixture_advance_time(999);
    assert_false(call->ended);
    fixture_advance_time(1);
    assert_true(!call->acknowledged && call->ended && call->end == END_IN_ERROR);
}

static void test_handover_takes_only_spooled_calls_and_sent_ones_last(void **)
{
    struct test_call *sent = call_start_and_write(), *unsent = call_start(nullptr),
                     *unspooled = call_start(nullptr);
    call_mark_spooled(sent);
    call_mark_spooled(unsent);
    dispatcher_drain(&fixture.dispatcher, HANDOVER_UNSENT, fixture.now);
    assert_true(unsent->released && unsent->end == END_HANDED_OVER);
    assert_false(sent->ended || unspooled->ended);
    dispatcher_drain(&fixture.dispatcher, HANDOVER_ALL, fixture.now);
    assert_true(sent->released && sent->end == END_HANDED_OVER);
    assert_false(unspooled->ended);
    call_mark_spooled(unspooled);
    assert_true(unspooled->acknowledged && unspooled->end == END_HANDED_OVER);
}

static void test_handover_of_many_calls_continues_in_next_run(void **)
{
    for (size_t i = 0; i < CALL_COUNT_MAX; i++)
        call_mark_spooled(call_start(nullptr));
    dispatcher_drain(&fixture.dispatcher, HANDOVER_UNSENT, fixture.now);
    assert_true(fixture.calls[255].ended && !fixture.calls[256].ended);
    call_finish(&fixture.calls[256], A, RESULT_ACCEPTED);
    fixture_advance_time(1);
    for (size_t i = 257; i < CALL_COUNT_MAX; i++)
        assert_true(fixture.calls[i].released && fixture.calls[i].end == END_HANDED_OVER);
}

#define TEST(function)                                                                             \
    cmocka_unit_test_setup_teardown(function, set_up_when_spooled, fixture_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_prompt_reply_needs_no_spool),
        TEST(test_failed_attempt_spools_call_at_once),
        TEST(test_call_to_silent_peer_is_spooled_at_once_until_peer_replies),
        TEST(test_withdrawn_attempt_does_not_make_peer_silent),
        TEST(test_closing_call_with_attempt_in_flight_is_acknowledged_when_spooled),
        TEST(test_unhedged_last_resort_leaves_time_for_another_before_deadline),
        TEST(test_call_to_slow_peer_is_spooled_at_once),
        TEST(test_prompt_error_follows_receipt),
        TEST(test_error_is_response_if_spool_fails),
        TEST(test_error_waits_one_second_for_spool),
        TEST(test_handover_of_many_calls_continues_in_next_run),
        TEST(test_handover_takes_only_spooled_calls_and_sent_ones_last),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
