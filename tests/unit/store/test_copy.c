/* The stored form of a copy, fingerprints, the table of them, and Redis's addresses. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/array.h"
#include "message/scan.h"
#include "redis/redis.h"
#include "store/copy.h"
#include "store/fingerprint.h"

static void assert_span(struct span actual, struct span expected)
{
    assert_int_equal(actual.length, expected.length);
    assert_memory_equal(actual.data, expected.data, expected.length);
}

/* A later version must still read these bytes, or bring a new version number. */
static void test_version_1_copy_round_trips_unchanged(void **state)
{
    (void)state;
    const struct span call =
        SPAN("{\"version\":1,\"kind\":\"call\",\"sender\":\"ap.localhost\","
             "\"received_ms\":1700000000000,\"attempts\":3,"
             "\"doubtful\":[[\"18446744073709551615\",2],[\"7\",1]]}\n<a>\n\0\xff</a>");
    const struct span post =
        SPAN("{\"version\":1,\"kind\":\"errorPost\","
             "\"uri\":\"https://ap.localhost/?a=\\\"\",\"msgSeq\":\"é\"}\n<e/>");
    struct copy copy;
    struct buffer out = {0};
    assert_true(copy_read(&copy, call));
    assert_int_equal(copy.kind, COPY_CALL);
    assert_span(copy.body, SPAN("<a>\n\0\xff</a>"));
    assert_true(copy.received_ms == 1700000000000 && copy.delivery.peer_count == 2);
    assert_true(copy.delivery.peers[0].name_hash == UINT64_MAX);
    copy_write(&copy, &out);
    assert_span(buffer_get_span(&out), call);
    copy_free(&copy);

    buffer_clear(&out);
    assert_true(copy_read(&copy, post));
    assert_span(copy.uri, SPAN("https://ap.localhost/?a=\""));
    copy_write(&copy, &out);
    assert_span(buffer_get_span(&out), post);
    copy_free(&copy);
    buffer_free(&out);
}

static void test_packed_copy_round_trips_and_truncated_header_is_rejected(void **)
{
    const struct copy original = {COPY_CALL, SPAN("<e/>"), SPAN("a"), '{',
                                  .delivery = {3, 1, {{UINT64_MAX, 2}}}};
    struct copy copy;
    struct buffer out = {};
    copy_pack(&original, &out);
    for (size_t length = 0; length <= out.length; length++)
        assert_int_equal(copy_unpack(&copy, (struct span){out.data, length}),
                         length >= out.length - original.body.length);
    assert_true(copy.kind == original.kind && copy.received_ms == '{' &&
                copy.delivery.attempts == 3);
    assert_true(copy.delivery.peer_count == 1 && copy.delivery.peers[0].name_hash == UINT64_MAX);
    assert_span(copy.body, original.body);
    assert_span(copy.sender, original.sender);
    buffer_clear(&out);
    copy_write(&original, &out);
    assert_true(copy_unpack(&copy, buffer_get_span(&out)));
    assert_span(copy.sender, original.sender);
    assert_span(copy.body, original.body);
    copy_free(&copy);
    buffer_free(&out);
}

static void test_malformed_copy_is_rejected(void **state)
{
    (void)state;
    static const char *const others[] = {
        "",
        "\n",
        "[]\n",
        "{\"version\":2,\"kind\":\"errorPost\",\"uri\":\"\",\"msgSeq\":\"\"}\n",
        "{\"version\":1,\"kind\":\"other\",\"uri\":\"\",\"msgSeq\":\"\"}\n",
        "{\"version\":1,\"kind\":\"call\"}\n",
        ("{\"version\":1,\"kind\":\"call\",\"sender\":\"a\",\"received_ms\":9223372036854775807,"
         "\"attempts\":0,\"doubtful\":[]}\n"),
        ("{\"version\":1,\"kind\":\"call\",\"sender\":\"a\",\"received_ms\":1,\"attempts\":0,"
         "\"doubtful\":[[7,1]]}\n"),
    };
    for (size_t i = 0; i < ARRAY_LENGTH(others); i++) {
        struct copy copy;
        assert_false(copy_read(&copy, span_wrap(others[i])));
        copy_free(&copy);
    }
}

#define HEAD "<emergencyDataSend xmlns='urn:eena:pemea:base' ttl='"
#define FIRST "'><route msgSeq='1'><hops><hop position='0'><node>https://a/</node></hop>"
#define LATER "<hop position='1'><node>https://bbbb/</node></hop>"
#define TAIL "</hops></route><!-- more --></emergencyDataSend>"

/* False if it is no EDS. */
static bool compute_fingerprint(struct scanner *scanner, struct span text, struct fingerprint *out)
{
    struct buffer body = {0};
    struct eds eds;
    buffer_append_span(&body, text);
    bool read = scanner_read_eds(scanner, &body, SPAN(""), &SCAN_LIMITS_DEFAULT, &eds) == SCAN_OK;
    if (read)
        assert_true(fingerprint_make(out, &eds, SPAN("https://psap/")));
    buffer_free(&body);
    return read;
}

static void test_fingerprint_ignores_only_ttl_and_later_hops(void **state)
{
    (void)state;
    char text[] = HEAD "5" FIRST LATER TAIL;
    const size_t ttl = strlen(HEAD), later = strlen(HEAD "5" FIRST), tail = later + strlen(LATER);
    struct scanner *scanner = scanner_new(1);
    struct fingerprint original, other;
    size_t same = 0, different = 0;
    assert_true(compute_fingerprint(scanner, span_wrap(text), &original));
    assert_true(compute_fingerprint(scanner, SPAN(HEAD "10" FIRST TAIL), &other));
    assert_memory_equal(&original, &other, sizeof other);
    for (size_t i = 0; text[i]; i++) {
        text[i] ^= 1;
        if (compute_fingerprint(scanner, span_wrap(text), &other)) {
            bool equal = memcmp(&original, &other, sizeof other) == 0;
            assert_int_equal(equal, i == ttl || (i >= later && i < tail));
            *(equal ? &same : &different) += 1;
        }
        text[i] ^= 1;
    }
    assert_true(same > 5 && different > 10);
    scanner_free(scanner);
}

#define HOPS HEAD "5'><route msgSeq='1'><hops>"
#define ORIGIN "<hop position='0'><node>https://a/</node></hop>"

static void test_fingerprint_ignores_white_space_and_where_relay_put_its_hop(void **)
{
    static const char *const groups[][6] = {
        {HOPS ORIGIN TAIL, HOPS "\n " ORIGIN "\n" TAIL, HOPS "\n " ORIGIN "\n" LATER TAIL,
         HOPS "\n " ORIGIN LATER "\n" TAIL, HOPS LATER "\r\n\t" ORIGIN TAIL},
        {HOPS ORIGIN "<!-- a -->" LATER TAIL, HOPS ORIGIN LATER " <!-- a --> " TAIL},
        {HOPS ORIGIN "<x>1</x>" LATER TAIL, HOPS ORIGIN " <x>1</x> " LATER TAIL},
        {HOPS ORIGIN "<x>2</x>" LATER TAIL},
        {HOPS LATER TAIL},
    };
    struct scanner *scanner = scanner_new(1);
    struct fingerprint first[5], other;
    for (size_t group = 0; group < 5; group++) {
        assert_true(compute_fingerprint(scanner, span_wrap(groups[group][0]), &first[group]));
        for (size_t i = 0; i < group; i++)
            assert_memory_not_equal(&first[i], &first[group], sizeof other);
        for (size_t i = 1; i < 6 && groups[group][i]; i++) {
            assert_true(compute_fingerprint(scanner, span_wrap(groups[group][i]), &other));
            assert_memory_equal(&first[group], &other, sizeof other);
        }
    }
    scanner_free(scanner);
}

static void test_endpoint_parses_name_or_address_with_optional_port(void **state)
{
    (void)state;
    static const struct {
        const char *text, *host;
        uint16_t port;
    } cases[] = {
        {"10.0.0.5", "10.0.0.5", 6379},
        {"10.0.0.5:1", "10.0.0.5", 1},
        {"::1", "::1", 6379},
        {"[::1]:65535", "::1", 65535},
        {"[::1]", "::1", 6379},
        {"redis-0.calls:7", "redis-0.calls", 7},
        {"6379", nullptr, 0},
        {"10.0.0", nullptr, 0},
        {"a:65536", nullptr, 0},
        {"a:", nullptr, 0},
        {":1", nullptr, 0},
        {"redis://a.localhost", nullptr, 0},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct redis_endpoint endpoint;
        bool read = redis_endpoint_parse(span_wrap(cases[i].text), 6379, &endpoint);
        assert_int_equal(read, cases[i].host != nullptr);
        if (read) {
            assert_string_equal(endpoint.host, cases[i].host);
            assert_int_equal(endpoint.port, cases[i].port);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_version_1_copy_round_trips_unchanged),
        cmocka_unit_test(test_packed_copy_round_trips_and_truncated_header_is_rejected),
        cmocka_unit_test(test_malformed_copy_is_rejected),
        cmocka_unit_test(test_fingerprint_ignores_only_ttl_and_later_hops),
        cmocka_unit_test(test_fingerprint_ignores_white_space_and_where_relay_put_its_hop),
        cmocka_unit_test(test_endpoint_parses_name_or_address_with_optional_port),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
