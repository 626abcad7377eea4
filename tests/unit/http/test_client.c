/* Tests the HTTPS client's contract, against a server on the same loop. */
#include "../tls/pki.h"

#include <stdio.h>
#include <sys/resource.h>

#include "http/client/client.h"
#include "http/server/server.h"

constexpr size_t CALLS_MAX = 128;

struct call {
    struct request request;
    unsigned sent, done;
    enum request_outcome outcome;
    int status;
    char text[128];            /* the error message, or else the body */
    struct call *abort_target; /* aborted when this one is sent */
};

static struct {
    struct loop *loop;
    struct server *server;
    struct listener *listener;
    struct client_settings settings;
    struct client *client;
    char uri[64];
    struct exchange *pending[CALLS_MAX]; /* PUT requests, until respond_to_pending */
    size_t pending_count, request_count;
    struct call calls[CALLS_MAX];
    size_t call_count;
    const char *forbidden;
} fixture;

#define RUN_UNTIL(condition)                                                                       \
    for (int64_t wait_deadline = clock_get_now() + SECONDS(30); !(condition); run_one_iteration()) \
    assert_true(clock_get_now() < wait_deadline)

static void run_one_iteration(void)
{
    event_base_loopexit(loop_get_base(fixture.loop), &(struct timeval){.tv_usec = 1000});
    loop_run(fixture.loop);
}

static void on_request(void *, struct exchange *exchange)
{
    fixture.request_count++;
    if (strcmp(exchange->method, "PUT") == 0)
        fixture.pending[fixture.pending_count++] = exchange;
    else
        exchange_respond_text(exchange, 200, "fine");
}

static void respond_to_pending(void)
{
    while (fixture.pending_count)
        exchange_respond_text(fixture.pending[--fixture.pending_count], 200, "at last");
}

static bool pool_is_allowed(void *, const char *pool, struct span, uint16_t)
{
    return !fixture.forbidden || strcmp(pool, fixture.forbidden) != 0;
}

static int create_fixture(void **)
{
    memset(&fixture, 0, sizeof fixture);
    const struct credential *ca =
        pki_issue((struct certificate_params){.name = "root", .ca = true});
    const struct credential *leaf =
        pki_issue((struct certificate_params){.issuer = ca, .name = "localhost"});
    struct address address;
    address_parse("127.0.0.1:0", &address);
    fixture.loop = loop_new();
    fixture.settings = CLIENT_SETTINGS_DEFAULT;
    fixture.settings.tls = pki_load(pki_make_settings(TLS_MBEDTLS, leaf, ca), nullptr);
    fixture.settings.connect_timeout = SECONDS(30);
    fixture.settings.allows = pool_is_allowed;
    struct server_settings settings = {.tls = fixture.settings.tls,
                                       .limits = SERVER_LIMITS_DEFAULT};
    fixture.server = server_new(fixture.loop, &settings,
                                &(struct server_handlers){.on_request = on_request}, nullptr);
    fixture.listener = server_listen(fixture.server, listener_bind(&address));
    snprintf(fixture.uri, sizeof fixture.uri, "https://localhost:%u/", address_get_port(&address));
    fixture.client = client_new(fixture.loop, &fixture.settings);
    return 0;
}

static int free_fixture(void **)
{
    client_free(fixture.client);
    respond_to_pending();
    listener_free(fixture.listener);
    server_free(fixture.server);
    tls_context_unref(fixture.settings.tls);
    loop_free(fixture.loop);
    return 0;
}

static void limit_pools(size_t connections, size_t descriptors)
{
    fixture.settings.connections = connections;
    fixture.settings.descriptors = descriptors;
    client_configure(fixture.client, &fixture.settings);
}

static void call_on_sent(struct request *request)
{
    struct call *call = container_of(request, struct call, request);
    call->sent++;
    if (call->abort_target)
        client_abort(fixture.client, &call->abort_target->request);
}

static void call_on_done(struct request *request, const struct request_result *result)
{
    struct call *call = container_of(request, struct call, request);
    call->done++;
    call->outcome = result->outcome;
    call->status = result->status;
    span_copy(result->reason ? span_wrap(result->reason) : result->body, call->text,
              sizeof call->text);
}

static struct call *call_send(struct request request)
{
    struct call *call = &fixture.calls[fixture.call_count++];
    assert_null(uri_parse_https(span_wrap(fixture.uri), &request.uri));
    request.start_deadline = clock_get_now() + SECONDS(120);
    request.response_timeout = SECONDS(60);
    request.on_sent = call_on_sent;
    request.on_done = call_on_done;
    call->request = request;
    client_send(fixture.client, &call->request);
    assert_int_equal(call->sent + call->done, 0);
    return call;
}

#define SEND(...) call_send((struct request){__VA_ARGS__})

static void assert_outcome(const struct call *call, enum request_outcome outcome, int status)
{
    RUN_UNTIL(call->done);
    assert_int_equal(call->done, 1);
    assert_int_equal(call->outcome, outcome);
    assert_int_equal(call->status, status);
}

static void test_full_pool_does_not_block_other_pools_of_same_server(void **)
{
    limit_pools(1, 0);
    SEND(.method = "PUT", .pool = "a");
    struct call *queued = SEND(.method = "GET", .pool = "a");
    assert_outcome(SEND(.method = "GET", .pool = "b"), REQUEST_COMPLETED, 200);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_int_equal(queued->sent, 0);
}

static void test_abort_from_on_sent_prevents_next_write(void **)
{
    limit_pools(1, 0);
    struct call *first = SEND(.method = "PUT"), *second = SEND(.method = "GET");
    struct call *third = SEND(.method = "GET"), *fourth = SEND(.method = "GET");
    second->abort_target = third;
    RUN_UNTIL(fixture.pending_count);
    respond_to_pending();
    assert_outcome(first, REQUEST_COMPLETED, 200);
    assert_outcome(fourth, REQUEST_COMPLETED, 200);
    assert_int_equal(third->sent + third->done, 0);
    assert_int_equal(fixture.request_count, 3);
}

static void test_request_on_closed_connection_is_resent(void **)
{
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    server_close_all(fixture.server);
    struct call *call = SEND(.method = "GET");
    assert_outcome(call, REQUEST_COMPLETED, 200);
    assert_int_equal(call->sent, 1);
}

static void test_abort_frees_connection_without_callbacks(void **)
{
    limit_pools(1, 0);
    struct call *hung = SEND(.method = "PUT"), *next = SEND(.method = "GET");
    struct call *probe = SEND(.kind = REQUEST_HANDSHAKE, .probe = true, .pool = "other");
    client_abort(fixture.client, &probe->request);
    RUN_UNTIL(fixture.pending_count);
    client_abort(fixture.client, &hung->request);
    assert_outcome(next, REQUEST_COMPLETED, 200);
    struct call *written = SEND(.method = "PUT");
    client_abort(fixture.client, &written->request);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_int_equal(hung->done + probe->done + written->sent + written->done, 0);
}

static void test_probes_bypass_pool_limit_and_leave_one_idle_connection(void **)
{
    limit_pools(1, 0);
    SEND(.method = "PUT");
    RUN_UNTIL(fixture.pending_count);
    struct call *options = SEND(.method = "OPTIONS", .probe = true);
    struct call *handshake = SEND(.kind = REQUEST_HANDSHAKE, .probe = true);
    assert_outcome(options, REQUEST_COMPLETED, 200);
    assert_outcome(handshake, REQUEST_COMPLETED, 0);
    assert_int_equal(client_get_counts(fixture.client).idle, 1);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    struct client_counts counts = client_get_counts(fixture.client);
    assert_int_equal(counts.handshakes_full + counts.handshakes_resumed, 3);
}

static void test_probe_at_max_connections_sends_options_on_pooled_connection(void **)
{
    fixture.settings.max_connections = 1;
    limit_pools(64, 0);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_outcome(SEND(.kind = REQUEST_HANDSHAKE, .probe = true), REQUEST_COMPLETED, 200);
    assert_outcome(SEND(.method = "GET", .fresh = true), REQUEST_COMPLETED, 200);
    struct client_counts counts = client_get_counts(fixture.client);
    assert_int_equal(counts.handshakes_full + counts.handshakes_resumed, 1);
}

static void test_hung_retries_use_half_of_max_connections(void **)
{
    fixture.settings.max_connections = 4;
    limit_pools(64, 0);
    for (int i = 0; i < 4; i++)
        SEND(.method = "PUT", .is_retry = true);
    RUN_UNTIL(fixture.pending_count == 2);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_int_equal(fixture.pending_count, 2);
    respond_to_pending();
    RUN_UNTIL(fixture.pending_count == 2);
}

static void test_partial_outage_at_max_connections_preempts_only_first_attempts(void **)
{
    fixture.settings.max_connections = 2;
    limit_pools(64, 0);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_outcome(SEND(.method = "PUT", .deadline = clock_get_now() + MILLISECONDS(50)),
                   REQUEST_TIMED_OUT, 0);
    struct call *retry = SEND(.method = "PUT", .is_retry = true), *first = SEND(.method = "PUT");
    RUN_UNTIL(retry->sent && first->sent);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    assert_outcome(first, REQUEST_TIMED_OUT, 0);
    assert_int_equal(retry->done, 0);
}

static void test_deadline_ends_queued_and_written_requests(void **)
{
    limit_pools(1, 0);
    assert_outcome(SEND(.method = "GET"), REQUEST_COMPLETED, 200);
    struct call *written = SEND(.method = "PUT", .deadline = clock_get_now() + MILLISECONDS(50));
    assert_outcome(SEND(.method = "GET", .deadline = 1), REQUEST_NOT_STARTED, 0);
    assert_outcome(written, REQUEST_TIMED_OUT, 0);
}

static void test_hung_pools_leave_descriptors_for_other_pools(void **)
{
    static const char *const hung[] = {"a", "b", "c", "d"};
    limit_pools(64, 24);
    for (size_t pool = 0; pool < 4; pool++) {
        struct call *first = SEND(.method = "PUT", .pool = hung[pool]);
        for (int i = 0; i < 24; i++)
            SEND(.method = "PUT", .pool = hung[pool]);
        RUN_UNTIL(first->sent && fixture.pending_count == client_get_counts(fixture.client).open);
    }
    assert_outcome(SEND(.method = "GET", .pool = "healthy"), REQUEST_COMPLETED, 200);
    assert_in_range(client_get_counts(fixture.client).open, 5, 24);
}

static void test_descriptor_limit_closes_idle_connections(void **)
{
    static const char *const pools[] = {"a", "b", "c", "d"};
    limit_pools(64, 2);
    for (size_t pool = 0; pool < 4; pool++)
        assert_outcome(SEND(.method = "GET", .pool = pools[pool]), REQUEST_COMPLETED, 200);
    assert_int_equal(client_get_counts(fixture.client).open, 2);
}

static void test_descriptor_exhaustion_is_not_a_connect_failure(void **)
{
    struct rlimit saved_limit;
    getrlimit(RLIMIT_NOFILE, &saved_limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, saved_limit.rlim_max});
    struct call *long_timeout = SEND(.method = "GET");
    struct call *short_timeout =
        SEND(.method = "GET", .deadline = clock_get_now() + MILLISECONDS(150));
    struct call *probe = SEND(.kind = REQUEST_HANDSHAKE, .probe = true);
    RUN_UNTIL(short_timeout->done && probe->done);
    setrlimit(RLIMIT_NOFILE, &saved_limit);
    assert_outcome(short_timeout, REQUEST_NOT_STARTED, 0);
    assert_outcome(probe, REQUEST_NOT_STARTED, 0);
    assert_outcome(long_timeout, REQUEST_COMPLETED, 200);
    assert_int_equal(client_get_counts(fixture.client).connect_failures, 0);
}

static void test_disallowed_pool_closes_its_connections(void **)
{
    SEND(.method = "PUT", .pool = "a");
    RUN_UNTIL(fixture.pending_count);
    assert_outcome(SEND(.method = "GET", .pool = "a"), REQUEST_COMPLETED, 200);
    struct call *waiting = SEND(.method = "GET", .pool = "a", .fresh = true);
    fixture.forbidden = "a";
    client_configure(fixture.client, &fixture.settings);
    assert_int_equal(client_get_counts(fixture.client).open, 1);
    assert_outcome(waiting, REQUEST_FORBIDDEN, 0);
    respond_to_pending();
    assert_outcome(&fixture.calls[0], REQUEST_COMPLETED, 200);
    assert_int_equal(client_get_counts(fixture.client).open, 0);
}

static void test_10000_named_pools_are_accepted(void **)
{
    /* The small budget keeps all but two of them from dialling. */
    limit_pools(64, 2);
    for (int i = 0; i < 10000; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        client_abort(fixture.client, &SEND(.method = "GET", .pool = name)->request);
        fixture.call_count = 0;
    }
    assert_outcome(SEND(.method = "GET", .pool = "last"), REQUEST_COMPLETED, 200);
}

static void test_request_over_body_limit_returns_413_with_key_and_sizes(void **)
{
    static const struct server_limit_keys keys = {.body = "[test] body"};
    struct server_settings settings = {
        .tls = fixture.settings.tls, .limits = SERVER_LIMITS_DEFAULT, .limit_keys = &keys};
    settings.limits.body = 4;
    server_configure(fixture.server, &settings);
    const struct span body = SPAN("12345");
    struct call *call = SEND(.method = "POST", .body = &body, .body_count = 1);
    assert_outcome(call, REQUEST_COMPLETED, 413);
    assert_string_equal(call->text, "Content-Length 5 exceeds [test] body = 4\n");
}

static void test_response_over_size_limit_fails_with_key_and_sizes(void **)
{
    fixture.settings.response_size = 4;
    fixture.settings.response_size_key = "[test] response";
    client_configure(fixture.client, &fixture.settings);
    struct call *call = SEND(.method = "GET");
    assert_outcome(call, REQUEST_BROKEN, 200);
    assert_string_equal(call->text,
                        "response body of at least 5 bytes exceeds [test] response = 4");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, create_fixture, free_fixture)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_full_pool_does_not_block_other_pools_of_same_server),
        TEST(test_abort_from_on_sent_prevents_next_write),
        TEST(test_request_on_closed_connection_is_resent),
        TEST(test_abort_frees_connection_without_callbacks),
        TEST(test_probes_bypass_pool_limit_and_leave_one_idle_connection),
        TEST(test_probe_at_max_connections_sends_options_on_pooled_connection),
        TEST(test_hung_retries_use_half_of_max_connections),
        TEST(test_partial_outage_at_max_connections_preempts_only_first_attempts),
        TEST(test_deadline_ends_queued_and_written_requests),
        TEST(test_hung_pools_leave_descriptors_for_other_pools),
        TEST(test_descriptor_limit_closes_idle_connections),
        TEST(test_descriptor_exhaustion_is_not_a_connect_failure),
        TEST(test_disallowed_pool_closes_its_connections),
        TEST(test_10000_named_pools_are_accepted),
        TEST(test_request_over_body_limit_returns_413_with_key_and_sizes),
        TEST(test_response_over_size_limit_fails_with_key_and_sizes),
    };
    return cmocka_run_group_tests(tests, nullptr, pki_teardown);
}
