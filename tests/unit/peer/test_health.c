/* Which events mark a peer down, and how often it gets a half-open attempt. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/array.h"
#include "peer/health.h"

static struct health health;
static int64_t now;

static int health_set_up(void **)
{
    health = (struct health){0};
    now = SECONDS(100);
    return 0;
}

/* An attempt or a probe that begins now and ends 10 ms later. */
static bool apply_event(enum health_event_kind kind)
{
    struct health_event event = {.kind = kind, .began = now, .call = (uint32_t)now};
    now += MILLISECONDS(10);
    return health_apply(&health, &event, now);
}

static void fail_three_calls(void)
{
    for (int i = 0; i < 3; i++)
        apply_event(HEALTH_TIMED_OUT);
}

static void assert_state(const char *name)
{
    assert_string_equal(health_state_get_name(health.state), name);
}

static void test_a_peer_is_unknown_until_tried(void **)
{
    assert_state("unknown");
    assert_true(health_is_usable(&health));
    apply_event(HEALTH_HANDSHAKE_PASSED);
    assert_state("up");
}

static void test_three_consecutive_bad_responses_mark_peer_down(void **)
{
    apply_event(HEALTH_BAD_RESPONSE);
    apply_event(HEALTH_BAD_RESPONSE);
    apply_event(HEALTH_REPLIED);
    apply_event(HEALTH_BAD_RESPONSE);
    apply_event(HEALTH_BAD_RESPONSE);
    assert_state("up");
    apply_event(HEALTH_BAD_RESPONSE);
    assert_state("down");
}

static void test_rejections_leave_peer_up(void **)
{
    apply_event(HEALTH_REPLIED);
    for (int i = 0; i < 10; i++)
        assert_false(apply_event(HEALTH_REJECTED));
    assert_state("up");
}

static void test_failure_older_than_last_reply_is_ignored(void **)
{
    struct health_event timeout = {.kind = HEALTH_TIMED_OUT, .began = now};
    apply_event(HEALTH_REPLIED);
    now += SECONDS(5);
    assert_false(health_apply(&health, &timeout, now));
    assert_state("up");
    assert_true(apply_event(HEALTH_TIMED_OUT));
}

static void test_copies_and_retries_of_one_call_leave_peer_up(void **)
{
    apply_event(HEALTH_REPLIED);
    for (uint32_t i = 0; i < 10; i++) {
        health_apply(&health, &(struct health_event){HEALTH_BAD_RESPONSE, now, .call = 100}, now);
        health_apply(&health,
                     &(struct health_event){HEALTH_TIMED_OUT, now, .is_repeat = true, .call = i},
                     now);
    }
    assert_state("up");
}

static void test_one_timeout_marks_peer_down_only_if_probe_fails(void **)
{
    apply_event(HEALTH_REPLIED);
    apply_event(HEALTH_TIMED_OUT);
    assert_true(health_is_usable(&health) && health_is_in_doubt(&health));
    apply_event(HEALTH_OPTIONS_PASSED);
    assert_false(health_is_in_doubt(&health));
    apply_event(HEALTH_TIMED_OUT);
    apply_event(HEALTH_OPTIONS_FAILED);
    assert_state("down");
}

static void test_handshake_recovers_only_unreachable_peer(void **)
{
    apply_event(HEALTH_CONNECT_FAILED);
    apply_event(HEALTH_HANDSHAKE_PASSED);
    assert_state("up");

    fail_three_calls();
    apply_event(HEALTH_CONNECT_FAILED);
    apply_event(HEALTH_HANDSHAKE_PASSED);
    assert_state("down");
    assert_false(health_allows_half_open(&health, true, now));
    apply_event(HEALTH_OPTIONS_PASSED);
    assert_state("recovering");
    assert_false(health_is_usable(&health));
    assert_true(health_allows_half_open(&health, true, now));
    apply_event(HEALTH_REPLIED);
    assert_state("up");
}

static void test_half_open_failures_double_interval_up_to_60_s(void **)
{
    static const int intervals[] = {1, 2, 4, 8, 16, 32, 60, 60};
    fail_three_calls();
    for (size_t i = 0; i < ARRAY_LENGTH(intervals); i++) {
        health_apply(
            &health,
            &(struct health_event){.kind = HEALTH_HALF_OPEN_STARTED, .timeout = SECONDS(5)}, now);
        assert_false(health_allows_half_open(&health, true, now + SECONDS(5)));
        health_apply(&health,
                     &(struct health_event){HEALTH_BAD_RESPONSE, now, .is_half_open = true}, now);
        int64_t due = now + SECONDS(intervals[i]);
        apply_event(HEALTH_OPTIONS_PASSED);
        assert_false(health_allows_half_open(&health, true, due - 1));
        assert_true(health_allows_half_open(&health, true, due));
        now = due;
    }
}

static void test_peer_that_ignores_options_gets_half_open_attempt(void **)
{
    fail_three_calls();
    assert_false(health_allows_half_open(&health, true, now + SECONDS(59)));
    assert_true(health_allows_half_open(&health, true, now + SECONDS(60)));
    assert_false(health_allows_half_open(&health, false, now + MILLISECONDS(399)));
    assert_true(health_allows_half_open(&health, false, now + MILLISECONDS(400)));
}

static void reply_after(int64_t delay, int count)
{
    for (; count > 0; count--) {
        now += delay;
        health_apply(&health, &(struct health_event){HEALTH_REPLIED, .began = now - delay}, now);
    }
}

static void test_median_and_mean_follow_last_seven_replies(void **)
{
    reply_after(MILLISECONDS(20), 100);
    reply_after(SECONDS(3), 3);
    assert_int_equal(health.times.median, MILLISECONDS(20));
    assert_in_range(health.times.mean, MILLISECONDS(200), MILLISECONDS(400));
    reply_after(SECONDS(3), 1);
    assert_int_equal(health.times.median, SECONDS(3));
    reply_after(SECONDS(3), 3);
    assert_int_equal(health.times.mean, SECONDS(3));
}

static void test_tail_covers_99_percent_of_replies(void **)
{
    reply_after(MILLISECONDS(900), 200);
    reply_after(SECONDS(4), 1);
    assert_int_equal(health.times.tail, 0);
    for (int i = 0; i < 100; i++) {
        reply_after(MILLISECONDS(1200), 1);
        response_times_add(&health.times, MILLISECONDS(1), 49);
    }
    assert_in_range(health.times.tail, MILLISECONDS(1320), MILLISECONDS(1680));
    reply_after(MILLISECONDS(1), 600);
    assert_int_equal(health.times.tail, 0);
}

#define TEST(function) cmocka_unit_test_setup(function, health_set_up)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_a_peer_is_unknown_until_tried),
        TEST(test_three_consecutive_bad_responses_mark_peer_down),
        TEST(test_rejections_leave_peer_up),
        TEST(test_failure_older_than_last_reply_is_ignored),
        TEST(test_copies_and_retries_of_one_call_leave_peer_up),
        TEST(test_one_timeout_marks_peer_down_only_if_probe_fails),
        TEST(test_handshake_recovers_only_unreachable_peer),
        TEST(test_half_open_failures_double_interval_up_to_60_s),
        TEST(test_peer_that_ignores_options_gets_half_open_attempt),
        TEST(test_median_and_mean_follow_last_seven_replies),
        TEST(test_tail_covers_99_percent_of_replies),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
