/* Tests the configuration file's encodings, syntax, values and error messages. */
#include "base/array.h"
#include "fixture.h"

#include <stdio.h>
#include <stdlib.h>
#include <uchar.h>
#include <unistd.h>

#define PEER PSAP "default = yes\n"
#define SAVED(p)                                                                                   \
    p##"[node]\r\nrole = psp\r\nuri = https://psp.localhost/pemea/\r\n[peer Köln]\r\n"             \
       "type = PSAP\r\nuri = https://a.localhost/\r\ndefault = yes"

static void assert_is_cologne(const struct generation *generation)
{
    assert_int_equal(diagnostics.error_count, 0);
    assert_int_equal(generation->node.role, ENTITY_PSP);
    assert_string_equal(generation->node.uri_text, "https://psp.localhost/pemea/");
    assert_string_equal(find_first_peer(generation, (struct location){0}), "Köln");
}

static void test_each_encoding_loads_the_same_config(void **)
{
    static const char16_t narrow[] = u"\uFEFF" SAVED(u);
    static const char32_t wide[] = U"\uFEFF" SAVED(U);
    char swapped[sizeof narrow];
    swab(narrow, swapped, sizeof narrow);
    const struct span files[] = {
        SPAN(SAVED()),
        SPAN("\xEF\xBB\xBF" SAVED()),
        {(const char *)narrow, sizeof narrow - 2},
        {(const char *)narrow + 2, sizeof narrow - 4},
        {swapped, sizeof narrow - 2},
        {swapped + 2, sizeof narrow - 4},
        {(const char *)wide, sizeof wide - 4},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        assert_is_cologne(fixture_load(files[i]));
        assert_int_equal(diagnostics.warning_count, 0);
    }
    assert_null(fixture_load((struct span){swapped, sizeof narrow - 3}));
    assert_reported("c:7: not valid UTF-16");
    assert_null(fixture_load(SPAN(NODE "\0\0\0")));
    assert_reported("c:4: a NUL byte");

    assert_is_cologne(fixture_load(
        SPAN(NODE "[peer K\xF6ln]\ntype=PSAP\nuri=https://a.localhost/\ndefault=\x93yes\x94")));
    assert_reported("c:4: warning: not UTF-8, so read as windows-1252");
}

static void test_variables_expand_outside_quotes_and_comments(void **)
{
    setenv("TEST_PEER", "Köln", 1);
    setenv("TEST_HOST", "psp.localhost\n", 1);
    setenv("TEST_EMPTY", "", 1);
    setenv("TEST_SECRET", "a ;b #c ${TEST_PEER}", 1);
    setenv("TEST_LINES", "psp\nshadow = yes", 1);
    assert_is_cologne(fixture_load_clean(
        "[node]\nrole = psp${TEST_EMPTY} ; ${TEST_UNSET}\nuri = https://${TEST_HOST}/pemea/\n"
        "[peer ${TEST_PEER}]\ntype = PSAP\nuri = https://a.localhost/\ndefault = yes\n"
        "countries = DE\n  ${TEST_EMPTY}\n  ${TEST_EMPTY}FR\n"));
    static const char *const passwords[][2] = {{"${TEST_SECRET}", "a ;b #c ${TEST_PEER}"},
                                               {"\"${TEST_PEER}\"", "${TEST_PEER}"},
                                               {"'${}'", "${}"},
                                               {"a${7!k}b$c", "a${7!k}b$c"},
                                               {"$TEST_PEER$${", "$TEST_PEER$${"},
                                               {"${TEST_PEER}${TEST_PEER}", "KölnKöln"}};
    for (size_t i = 0; i < ARRAY_LENGTH(passwords); i++) {
        char text[256];
        snprintf(text, sizeof text, NODE "[records]\nredis = localhost\nredis_password = %s\n" PEER,
                 passwords[i][0]);
        assert_string_equal(fixture_load_clean(text)->config.records.redis.password,
                            passwords[i][1]);
    }
    static const struct error_case cases[] = {
        {NODE "paths = /${TEST_UNSET}", "c:4: the environment variable TEST_UNSET is not set"},
        {NODE "paths = /${TEST_PEER:-x}", "c:4: ${...} must enclose only the name"},
        {NODE "paths = /${}", "c:4: ${...} must enclose only the name"},
        {"[node]\nrole = ${TEST_LINES}", "c:2: the environment variable TEST_LINES has more than"},
    };
    assert_load_errors(cases, ARRAY_LENGTH(cases));
}

static void test_each_syntax_variant_loads_the_same_values(void **)
{
    static const char *const files[] = {
        "[NODE]\rRole=PSP\rURI=https://psp.localhost/pemea/\r[Peer Köln]\rTYPE=psap\r"
        "uri=https://a.localhost/\rDefault=TRUE\r",
        "  [ node ] ; us\n\trole : 'psp'\t# or asp\n    uri = \"https://psp.localhost/pemea/\";x\n"
        " \n# it's next\n[peer \"Köln\"]# them\n  type = PSAP\n  countries = DE\n"
        "      uri: https://a.localhost/\n        default = on\n",
        "[node]\nrole\u00A0=\u00A0psp\u200B\n[peer Köln]\ntype=“PSAP”\nuri=https://a.localhost/\n"
        "default=1\n[node]\nuri=https://psp.localhost/pemea/\n[tls]\n\x1A",
    };
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
        assert_is_cologne(fixture_load_clean(files[i]));
}

static void test_long_lines_are_not_truncated(void **)
{
    struct buffer text = {0};
    buffer_printf(&text, ";%9000s = x\n" NODE "[peer %0100d]\ntype = PSAP\n", "role", 7);
    buffer_printf(&text, "default = yes\nuri = https://a.localhost/%03000d\ncapabilities =", 1);
    for (int i = 0; i < 2000; i++)
        buffer_printf(&text, " Kind%d:Protocol", i);
    const struct peer *peer = fixture_load_clean(buffer_get_text(&text))->node.peers;
    assert_int_equal(strlen(peer->name), 100);
    assert_int_equal(peer->uri.path.length, 3001);
    assert_int_equal(peer->capability_count, 2000);
    assert_string_equal(peer->capabilities[1999], "Kind1999:Protocol");

    buffer_append_text(&text, "\nprioriti = 2\n");
    assert_null(fixture_load(buffer_get_span(&text)));
    assert_reported("c:10: unknown key 'prioriti'");
    buffer_free(&text);
}

static void test_absent_keys_get_documented_defaults(void **)
{
    const struct generation *generation = fixture_load_clean(NODE PEER);
    const struct config *config = &generation->config;
    assert_in_range(config->workers, 1, CONFIG_MAX_WORKERS);
    assert_int_equal(config->admin.any.sa_family, AF_UNSPEC);
    assert_false(config->acknowledge != ACKNOWLEDGE_WHEN_SAFE || config->log_location);
    assert_int_equal(config->tls.library, TLS_MBEDTLS);
    assert_int_equal(config->registry.refresh, SECONDS(3600));
    assert_int_equal(config->delivery.deadline, SECONDS(30));
    assert_int_equal(config->limits.body, 1 << 20);
    assert_true(generation->node.peers->pooled);
    assert_false(generation->node.peers->pulls || generation->node.peers->has_capabilities);
}

static void test_abbreviated_values_are_accepted(void **)
{
    const struct generation *generation = fixture_load_clean(
        NODE "listen = :8443\nadmin = off\nresolver = 127.0.0.53\n" PEER
             "[delivery]\nprobe_interval = off\n"
             "[records]\nredis = localhost\nredis_password = \"a ;b #c\" ; secret\n");
    const struct config *config = &generation->config;
    char text[ADDRESS_TEXT_SIZE];
    address_format(&config->listen[0], text);
    assert_string_equal(text, "0.0.0.0:8443");
    assert_int_equal(config->admin.any.sa_family, AF_UNSPEC);
    assert_int_equal(address_get_port(&config->resolver), 53);
    assert_int_equal(config->records.redis.primary.port, 6379);
    assert_int_equal(config->delivery.probe_interval, 0);
    assert_string_equal(config->records.redis.password, "a ;b #c");
}

static void test_unknown_name_suggests_the_nearest(void **)
{
    static const struct error_case cases[] = {
        {NODE "lisen = x", "c:4: unknown key 'lisen' in [node]; did you mean 'listen'?"},
        {NODE "url = x", "did you mean 'uri'?"},
        {NODE "log-location = x", "did you mean 'log_location'?"},
        {NODE "deadline = 1", "did you mean 'deadline' in [delivery]?"},
        {NODE "[tls]\ncert = x", "did you mean 'certificate'?"},
        {NODE "[tls]\nca_file = x", "did you mean 'ca'?"},
        {NODE PSAP "country = FR", "did you mean 'countries'?"},
        {NODE PSAP "tpye = FR", "did you mean 'type'?"},
        {NODE "[limit]\nbody = 1M", "c:4: unknown section [limit]; did you mean [limits]?"},
        {NODE "[peers fr]", "c:4: unknown section [peers fr]; did you mean [peer NAME]?"},
        {NODE "[peer.france]", "did you mean [peer NAME]?"},
        {NODE "[ssl]", "did you mean [tls]?"},
    };
    assert_load_errors(cases, ARRAY_LENGTH(cases));
}

static void test_invalid_input_reports_line_and_reason(void **)
{
    static const struct error_case cases[] = {
        {"", "c:1: the file is empty"},
        {"role = asp\n" NODE, "c:1: 'role' appears before any section"},
        {"\n[node]\nrole = asp\n", "c:2: [node] needs the key 'uri'"},
        {"[node]\nrole = asp.\n", "c:2: role: 'asp.' is not asp or psp"},
        {"[node]\nrole = asp;x\n", "(a comment needs a space before it)"},
        {"[node]\nuri = http://a/\n", "c:2: uri: 'http://a/' is not an https URI"},
        {"[node]\nuri = https://a/#us\n", "c:2: uri: 'https://a/#us' contains a character"},
        {"[node\n", "c:1: the section's name lacks its ']'"},
        {"[node] role = asp\n", "c:1: text follows"},
        {NODE "workers 2\n", "c:4: expected 'key = value'"},
        {NODE "workers = 2\n  3\n", "c:5: expected 'key = value'"},
        {NODE "ROLE = asp\n", "c:4: duplicate key: 'role' has another value on line 2"},
        {NODE "workers = 0\n", "c:4: workers: 0 is outside the range 1 to 256"},
        {NODE "workers = 4294967297\n", "outside the range"},
        {NODE "listen = 8443\n", "c:4: listen: '8443' is not an IP address with a port"},
        {NODE "listen = [::1]:1\nadmin = [::1]:1\n", "c:5: admin is the same address as listen"},
        {NODE "proxy_from = 10.0.0.0/33\n", "c:4: proxy_from: '10.0.0.0/33' is not"},
        {NODE "accelerate = records, turbo\n", "c:4: accelerate: 'turbo' is not all, none, or one"},
        {NODE "accelerate = none records\n",
         "c:4: accelerate: 'none' cannot be combined with other values"},
        {NODE "accelerate =\n", "c:4: accelerate is empty"},
        {NODE "log_location = maybe\n", "is not no or yes"},
        {NODE "[tls]\nca =\n", "c:5: ca has no value"},
        {NODE "[tls]\nclient_key = k\n", "c:5: client_key needs the key 'client_certificate'"},
        {NODE "[registry]\nsource = http://a/\n", "c:5: source: 'http://a/' is not an https"},
        {NODE "[registry]\nrefresh = 25h\n", "c:5: refresh: 25h is outside the range 100ms to 1d"},
        {NODE "[limits]\nmemory = 2M\n", "c:5: memory (2M) must be at least 4 times body (1M)"},
        {NODE "[limits]\nbody = big\n", "c:5: body: 'big' is not a size"},
    };
    assert_load_errors(cases, ARRAY_LENGTH(cases));
}

static void test_multiple_errors_are_all_reported(void **)
{
    assert_null(fixture_load(SPAN(NODE "junk\nmore junk\nworkers = x\n[nod]\nrole = asp\n" PSAP
                                       "countries = QQ\npool = perhaps\n")));
    static const char *const lines[] = {"c:4: ", "c:5: ", "c:6: ", "c:7: ", "c:12: ", "c:13: "};
    for (size_t i = 0; i < ARRAY_LENGTH(lines); i++)
        assert_reported(lines[i]);
    assert_int_equal(diagnostics.error_count, ARRAY_LENGTH(lines));
}

static void test_suspicious_settings_give_warnings(void **)
{
    assert_non_null(fixture_load(SPAN(NODE "role = psp\nadmin = 0.0.0.0:9112\n"
                                           "[delivery]\nresponse_timeout = 1m\n")));
    assert_reported("c:4: warning: duplicate key: 'role' repeats line 2");
    assert_reported("c:5: warning: admin is bound beyond loopback");
    assert_reported("c:7: warning: response_timeout leaves no time within the deadline (30s)");
    assert_reported("warning: there is no [peer NAME]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_each_encoding_loads_the_same_config),
        cmocka_unit_test(test_variables_expand_outside_quotes_and_comments),
        cmocka_unit_test(test_each_syntax_variant_loads_the_same_values),
        cmocka_unit_test(test_long_lines_are_not_truncated),
        cmocka_unit_test(test_absent_keys_get_documented_defaults),
        cmocka_unit_test(test_abbreviated_values_are_accepted),
        cmocka_unit_test(test_unknown_name_suggests_the_nearest),
        cmocka_unit_test(test_invalid_input_reports_line_and_reason),
        cmocka_unit_test(test_multiple_errors_are_all_reported),
        cmocka_unit_test(test_suspicious_settings_give_warnings),
    };
    return cmocka_run_group_tests(tests, fixture_set_up, fixture_tear_down);
}
