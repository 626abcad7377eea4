/* Tests peer verification: at the handshake, later, under another context, and on resumption. */
#include <time.h>

#include "base/array.h"
#include "link.h"
#include "tls/connection.h"

static const struct credential *root, *intermediate, *node, *sender;

static int set_up_group(void **)
{
    root =
        pki_issue((struct certificate_params){.name = "root", .ca = true, .lifetime = 900 * DAY});
    intermediate =
        pki_issue((struct certificate_params){root, "middle", .ca = true, .lifetime = 100 * DAY});
    node = pki_issue((struct certificate_params){.issuer = root});
    sender = pki_issue(
        (struct certificate_params){intermediate, "Sender.example.eu", .lifetime = 200 * DAY});
    return 0;
}

static struct tls_context *load_context_with_crl(enum tls_library library, const char *crl,
                                                 const struct tls_context *previous)
{
    struct tls_settings settings = pki_make_settings(library, node, root);
    settings.crl.path = crl;
    return pki_load(settings, previous);
}

static void test_both_libraries_return_same_refusal(void **)
{
    const struct credential *forged_root =
        pki_issue((struct certificate_params){.name = "root", .ca = true});
    const struct credential *for_servers = pki_issue(
        (struct certificate_params){root, "web", .ca = true, .purpose = GNUTLS_KP_TLS_WWW_SERVER});
    const struct {
        struct certificate_params params;
        const char *refusal;
    } cases[] = {
        {{.issuer = intermediate}, ""},
        {{.issuer = nullptr}, "certificate is not issued by a trusted CA"},
        {{.issuer = forged_root}, "certificate is not issued by a trusted CA"},
        {{node, .name = "issued by a leaf"},
         "certificate is not issued by a trusted CA: its issuer is not a CA certificate"},
        {{root, .sha1 = true}, "certificate chain has a weak key or signature"},
        {{root, .rsa_bits = 1024}, "certificate chain has a weak key or signature"},
        {{root, .lifetime = -DAY}, "certificate has expired"},
        {{.issuer = for_servers}, ""},
        {{root, .purpose = GNUTLS_KP_EMAIL_PROTECTION},
         "certificate lacks the clientAuth extended key usage"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        const struct credential *credential = pki_issue(cases[i].params);
        EACH_LIBRARY (library) {
            struct link link = {load_context_with_crl(library, nullptr, nullptr),
                                .credential = credential};
            assert_int_equal(link_open(&link), TLS_OK);
            assert_string_equal(link_get_refusal(&link, link.context, 0), cases[i].refusal);
            assert_int_equal(tls_verify_peer(link.ours, link.context, time(nullptr))->name_count,
                             cases[i].refusal[0] == '\0');
            link_exchange_data(&link);
            link_close(&link);
            tls_context_unref(link.context);
        }
    }
}

static void test_cached_chain_with_wrong_key_fails(void **)
{
    EACH_LIBRARY (library) {
        struct tls_context *context = load_context_with_crl(library, nullptr, nullptr);
        for (int iteration = 0; iteration < 8; iteration++) {
            struct link link = {context, iteration & 2 ? "sender.example.eu" : nullptr,
                                iteration & 4 ? TLS12 : nullptr, sender,
                                .signer = iteration & 1 ? node : nullptr};
            assert_int_equal(link_open(&link), link.signer ? TLS_FAILED : TLS_OK);
            assert_int_equal(*link_get_refusal(&link, context, 0) != '\0', link.signer != nullptr);
            link_close(&link);
        }
        tls_context_unref(context);
    }
}

static void test_known_chain_reuses_cached_identity(void **)
{
    EACH_LIBRARY (library) {
        struct link first = {load_context_with_crl(library, nullptr, nullptr),
                             .credential = sender};
        struct link second = first;
        assert_int_equal(link_open(&first), TLS_OK);
        assert_int_equal(tls_get_unverified_count(first.ours), 2);
        assert_string_equal(link_get_refusal(&first, first.context, 0), "");
        assert_int_equal(link_open(&second), TLS_OK);
        assert_int_equal(tls_get_unverified_count(second.ours), 0);
        assert_ptr_equal(first.ours->identity, second.ours->identity);
        link_close(&first);
        link_close(&second);
        tls_context_unref(first.context);
    }
}

static void test_rsa_chain_with_wrong_key_fails(void **)
{
    const struct credential *credential =
        pki_issue((struct certificate_params){root, "rsa.example.eu", .rsa_bits = 2048});
    const struct credential *other = pki_issue((struct certificate_params){root, .rsa_bits = 2048});
    EACH_LIBRARY (library) {
        struct tls_context *context = load_context_with_crl(library, nullptr, nullptr);
        for (int iteration = 0; iteration < 8; iteration++) {
            struct link link = {context, iteration & 2 ? "rsa.example.eu" : nullptr,
                                iteration & 4 ? TLS12 : nullptr, credential,
                                .signer = iteration & 1 ? other : nullptr};
            assert_int_equal(link_open(&link), link.signer ? TLS_FAILED : TLS_OK);
            assert_null(tls_suggest_fallback(link.ours).reason);
            link_close(&link);
        }
        tls_context_unref(context);
    }
}

static void assert_refusal_equal(const struct link *link, struct tls_context *context,
                                 const char *refusal)
{
    assert_string_equal(link_get_refusal(link, context, 0), refusal);
    tls_context_unref(context);
}

static void test_open_connection_is_reverified_under_new_context(void **)
{
    EACH_LIBRARY (library) {
        struct link link = {load_context_with_crl(library, nullptr, nullptr), .credential = sender};
        assert_int_equal(link_open(&link), TLS_OK);
        assert_string_equal(link_get_refusal(&link, link.context, 150 * DAY),
                            "certificate's CA has expired");
        assert_string_equal(link_get_refusal(&link, link.context, 250 * DAY),
                            "certificate has expired");
        assert_string_equal(tls_verify_peer(link.ours, link.context, time(nullptr))->names[0],
                            "sender.example.eu");
        tls_context_unref(link.context);
        EACH_LIBRARY (next) {
            const char *unrelated =
                pki_create_crl(root, sender, -DAY); /* the wrong issuer, and stale */
            const char *revoked = "certificate is revoked";
            assert_refusal_equal(&link, load_context_with_crl(next, unrelated, nullptr), "");
            assert_refusal_equal(
                &link,
                load_context_with_crl(
                    next, pki_join_files(unrelated, pki_create_crl(intermediate, sender, -DAY)),
                    nullptr),
                revoked);
            assert_refusal_equal(
                &link,
                load_context_with_crl(next, pki_create_crl(root, intermediate, DAY), nullptr),
                revoked);
            assert_refusal_equal(
                &link, pki_load(pki_make_settings(next, node, intermediate), nullptr), "");
            assert_refusal_equal(&link, pki_load(pki_make_settings(next, node, node), nullptr),
                                 "certificate is not issued by a trusted CA");
        }
        link_exchange_data(&link);
        link_close(&link);
    }
}

static void test_a_renewed_ca_replaces_an_expired_one(void **)
{
    const struct credential *old = pki_issue((struct certificate_params){
        .name = "root", .ca = true, .lifetime = -DAY, .same_key_as = root});
    EACH_LIBRARY (library) {
        struct tls_settings settings = pki_make_settings(library, node, old);
        struct link link = {pki_load(settings, nullptr), .credential = sender};
        assert_int_equal(link_open(&link), TLS_OK);
        assert_refusal_equal(&link, link.context, "certificate's CA has expired");
        settings.ca.path = pki_join_files(old->chain_file, root->chain_file);
        assert_refusal_equal(&link, pki_load(settings, nullptr), "");
        link_close(&link);
    }
}

static void test_client_rejects_host_outside_wildcard(void **)
{
    const struct credential *wild =
        pki_issue((struct certificate_params){root, .name = "*.example.eu"});
    const char *hosts[] = {"A.example.EU", "example.eu", "a.b.example.eu", "a.example.eu.org"};
    EACH_LIBRARY (library) {
        struct tls_context *context = load_context_with_crl(library, nullptr, nullptr);
        for (size_t i = 0; i < ARRAY_LENGTH(hosts); i++) {
            struct link link = {context, hosts[i], .credential = wild};
            assert_int_equal(link_open(&link), i ? TLS_FAILED : TLS_OK);
            if (i)
                assert_contains(tls_get_error_message(link.ours),
                                "for another name (*.example.eu)");
            link_close(&link);
        }
        tls_context_unref(context);
    }
}

/* Opens and closes `link`, asserts `refusal`, and returns whether the session was resumed. */
static bool link_check_resumed(struct link link, const char *refusal)
{
    assert_int_equal(link_open(&link), TLS_OK);
    link_exchange_data(&link);
    assert_string_equal(link_get_refusal(&link, link.context, 0), refusal);
    bool resumed = tls_verify_peer(link.ours, link.context, time(nullptr))->resumed;
    assert_int_equal(resumed, gnutls_session_is_resumed(link.theirs) != 0);
    link_close(&link);
    return resumed;
}

static void check_server_resumption(enum tls_library library, const char *priority)
{
    struct tls_context *first = load_context_with_crl(library, nullptr, nullptr);
    struct link link = {first, .priority = priority, .credential = sender};
    gnutls_datum_t session;
    assert_int_equal(link_open(&link), TLS_OK);
    assert_string_equal(link_get_refusal(&link, first, 0), "");
    link_exchange_data(&link);
    assert_int_equal(gnutls_session_get_data2(link.theirs, &session), 0);
    link_close(&link);

    /* From here on the client has a session and no certificate. */
    link = (struct link){load_context_with_crl(library, nullptr, first), .priority = priority,
                         .their_session = session};
    assert_true(link_check_resumed(link, ""));
    tls_context_unref(link.context);
    link.context = load_context_with_crl(library, pki_create_crl(intermediate, sender, DAY), first);
    assert_true(link_check_resumed(link, "certificate is revoked"));
    assert_false(link_check_resumed(link, "no certificate was presented"));
    tls_context_unref(link.context);
    tls_context_unref(first);
    gnutls_free(session.data);
}

static void test_resumed_client_is_verified_under_new_context(void **)
{
    EACH_LIBRARY (library) {
        check_server_resumption(library, "NORMAL");
        check_server_resumption(library, TLS12);
        check_server_resumption(library, TLS12 ":%NO_TICKETS");
    }
}

/* A session that is found but not resumed must not authenticate the client. */
static void test_offered_but_unresumed_session_gives_no_identity(void **)
{
    EACH_LIBRARY (library) {
        struct link link = {load_context_with_crl(library, nullptr, nullptr), .credential = sender};
        assert_int_equal(link_open(&link), TLS_OK);
        struct identity *owner = identity_ref(link.ours->identity);
        link_close(&link);
        link.credential = nullptr;
        link_prepare(&link);
        link.ours->session_identity = owner;
        assert_int_equal(link_run_handshake(&link), TLS_OK);
        assert_refusal_equal(&link, link.context, "no certificate was presented");
        link_close(&link);
    }
}

static void check_client_resumption(enum tls_library library, const char *priority)
{
    struct link link = {load_context_with_crl(library, nullptr, nullptr), "sender.example.eu",
                        priority, .credential = sender};
    assert_int_equal(link_open(&link), TLS_OK);
    link_exchange_data(&link);
    link.session = tls_pop_session(link.ours);
    assert_null(tls_pop_session(link.ours));
    link_close(&link);
    assert_true(link_check_resumed(link, ""));
    assert_true(link_check_resumed(link, ""));

    struct link other_host_link = link;
    other_host_link.host = HOST;
    assert_int_equal(link_open(&other_host_link), TLS_FAILED);
    link_close(&other_host_link);

    tls_context_unref(link.context);
    link.context =
        load_context_with_crl(library, pki_create_crl(intermediate, sender, DAY), nullptr);
    assert_int_equal(link_open(&link), TLS_FAILED);
    assert_contains(tls_get_error_message(link.ours),
                    "the server is refused: certificate is revoked");
    assert_int_equal(tls_get_error(link.ours), TLS_ERROR_PEER_CERTIFICATE);
    link_close(&link);
    tls_session_free(link.session);
    tls_context_unref(link.context);
}

static void test_a_client_resumes_only_with_a_server_that_it_still_trusts(void **)
{
    EACH_LIBRARY (library) {
        check_client_resumption(library, "NORMAL");
        check_client_resumption(library, TLS12);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_both_libraries_return_same_refusal),
        cmocka_unit_test(test_cached_chain_with_wrong_key_fails),
        cmocka_unit_test(test_known_chain_reuses_cached_identity),
        cmocka_unit_test(test_rsa_chain_with_wrong_key_fails),
        cmocka_unit_test(test_open_connection_is_reverified_under_new_context),
        cmocka_unit_test(test_a_renewed_ca_replaces_an_expired_one),
        cmocka_unit_test(test_client_rejects_host_outside_wildcard),
        cmocka_unit_test(test_resumed_client_is_verified_under_new_context),
        cmocka_unit_test(test_offered_but_unresumed_session_gives_no_identity),
        cmocka_unit_test(test_a_client_resumes_only_with_a_server_that_it_still_trusts),
    };
    return cmocka_run_group_tests(tests, set_up_group, pki_teardown);
}
