/* The library-neutral handshake: connection setup, resumption and peer verification. */
#include "tls/handshake.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

#include "tls/fallback.h"
#include "tls/x509/public_key.h"

constexpr char MESSAGE_CERTIFICATE = 11;
constexpr size_t LENGTH_SIZE = 3;
constexpr size_t EXTENSIONS_LENGTH_SIZE = 2;
/* A library decodes every certificate of a message, also those beyond CHAIN_MAX. */
constexpr size_t CERTIFICATES_MAX = 2 * CHAIN_MAX;

static struct tls_session *session_new(const struct tls *tls, struct identity *server,
                                       size_t length)
{
    struct tls_session *session = malloc(sizeof *session + length);
    if (session) {
        session->protocol = tls->protocol;
        session->server = identity_ref(server);
        session->client_hash = tls->client_hash;
        session->length = length;
    }
    return session;
}

void tls_session_free(struct tls_session *session)
{
    if (!session)
        return;
    identity_unref(session->server);
    explicit_bzero(session->secret, session->length);
    free(session);
}

struct tls_session *tls_pop_session(struct tls *tls)
{
    struct tls_session *session = tls->established ? tls->new_session : nullptr;
    if (session)
        tls->new_session = nullptr;
    return session;
}

uint8_t *tls_handshake_allocate_session(struct tls *tls, size_t length)
{
    struct identity *server = tls->identity ? tls->identity : tls->session_identity;
    tls_session_free(tls->new_session);
    tls->new_session = server ? session_new(tls, server, length) : nullptr;
    return tls->new_session ? tls->new_session->secret : nullptr;
}

static struct tls *connection_new(struct tls_context *context, int fd, const char *host)
{
    size_t size = strlen(host) + 1;
    struct tls *tls = calloc(1, sizeof *tls + size);
    if (tls) {
        tls->transport.fd = fd;
        tls->protocol = context->protocol;
        tls->has_fallback = context->fallback != nullptr;
        tls->context = tls_context_ref(context);
        memcpy(tls->host, host, size);
    }
    return tls;
}

struct tls *tls_accept(struct tls_context *context, int fd)
{
    return connection_new(context, fd, "");
}

struct tls *tls_connect(struct tls_context *context, int fd, const char *host,
                        const struct tls_session *session)
{
    struct tls *tls = connection_new(context, fd, host);
    if (!tls)
        return nullptr;
    tls->client = true;
    tls->client_hash = context->client.leaf_hash;
    tls->client_certificate_error = tls_context_check_client_certificate(context);
    /* A session is bound to our certificate, so it is not resumed after that has changed. */
    if (session && session->client_hash == tls->client_hash)
        tls->offered_session = session_new(tls, session->server, session->length);
    if (tls->offered_session) {
        tls->offered_session->protocol = session->protocol;
        memcpy(tls->offered_session->secret, session->secret, session->length);
    }
    return tls;
}

/* Verifies `*identity` again under `context` if needed. Returns its refusal, or nullptr. */
static const char *verify_identity(const struct tls *tls, struct identity **identity,
                                   struct tls_context *context, int64_t now)
{
    if (!*identity)
        return "no certificate was presented";
    if (!identity_is_current(*identity, &context->verifier, now)) {
        struct identity *current = verifier_identify(&context->verifier, &(*identity)->chain, now);
        if (!current)
            return "certificate cannot be checked: out of memory";
        identity_unref(*identity);
        *identity = current;
    }
    unsigned sender_roles =
        context->settings.require_client_auth ? USAGE_CLIENT : USAGE_CLIENT | USAGE_SERVER;
    return identity_get_refusal(*identity, tls->client ? USAGE_SERVER : sender_roles, now);
}

/* Moves the server's tls->new_session to the cache of `context` if `*client` is trusted. */
static void server_commit_session(struct tls *tls, struct identity **client,
                                  struct tls_context *context, int64_t now)
{
    struct tls_session *session = tls->new_session;
    if (session && !verify_identity(tls, client, context, now) && identity_is_cacheable(*client))
        session_cache_put(
            context->sessions, (struct session_key){tls->new_session_kind, tls->new_session_id},
            (struct span){(const char *)session->secret, session->length}, *client, now);
    tls_session_free(session);
    tls->new_session = nullptr;
}

size_t tls_get_unverified_count(const struct tls *tls)
{
    return tls->identity && !tls->identity->verifier_serial ? tls->identity->chain.count : 0;
}

static enum tls_trust classify_refusal(const struct verify_result *result, int64_t now)
{
    if (result->path.errors)
        return result->path.errors == VERIFY_REVOKED ? TLS_REVOKED : TLS_UNTRUSTED;
    bool is_valid = now >= result->leaf_valid.from && now >= result->path.issuers_valid.from &&
                    now <= result->leaf_valid.until && now <= result->path.issuers_valid.until;
    return is_valid ? TLS_WRONG_USAGE : TLS_EXPIRED;
}

const struct tls_peer *tls_verify_peer(struct tls *tls, struct tls_context *context, int64_t now)
{
    struct tls_peer *peer = &tls->peer;
    if (tls->established && !tls->client && tls->new_session)
        server_commit_session(tls, &tls->identity, context, now);
    peer->refusal = tls->established ? verify_identity(tls, &tls->identity, context, now)
                                     : "the TLS handshake is not finished";
    static const struct identity refused = {.result.path.errors = VERIFY_UNTRUSTED};
    const struct identity *identity = peer->refusal ? &refused : tls->identity,
                          *claimed = tls->established && tls->identity ? tls->identity : &refused;
    peer->trust = peer->refusal ? classify_refusal(&claimed->result, now) : TLS_TRUSTED;
    peer->claimed_names = claimed->names;
    peer->claimed_name_count = claimed->name_count;
    peer->names = identity->names;
    peer->name_count = identity->name_count;
    peer->name_refusal = verify_errors_describe(identity->result.name_errors);
    peer->lacks_client_auth = !(identity->result.path.usages & USAGE_CLIENT);
    peer->period = identity->result.path.first_expiring;
    peer->anchor = identity->result.path.anchor;
    return peer;
}

/* Returns true if the server is trusted for tls->host; otherwise fails `tls`. */
static bool handshake_accept_server(struct tls *tls)
{
    const char *refusal = verify_identity(tls, &tls->identity, tls->context, time(nullptr));
    if (refusal)
        tls_fail(tls, TLS_ERROR_PEER_CERTIFICATE, "the server is refused: %s", refusal);
    else if (!names_cover_host(&tls->identity->result.names, tls->host))
        tls_fail(tls, TLS_ERROR_PEER_CERTIFICATE,
                 "the server is refused: certificate is for another name (%s), not %s",
                 tls->identity->name_count ? tls->identity->names[0] : "none", tls->host);
    return tls->input_status != TLS_FAILED;
}

/* Consumes a length prefix of `size` bytes from `*rest`, then that many bytes as `*content`. */
static bool span_parse_vector(struct span *rest, size_t size, struct span *content)
{
    if (rest->length < size)
        return false;
    size_t length = 0;
    for (size_t i = 0; i < size; i++)
        length = length << 8 | (uint8_t)rest->data[i];
    if (length > rest->length - size)
        return false;
    *content = (struct span){rest->data + size, length};
    *rest = span_skip_bytes(*rest, size + length);
    return true;
}

bool tls_handshake_parse_chain(struct tls *tls, struct span *rest, bool tls13, struct chain *chain)
{
    struct span body, list = {0}, der, context, extensions;
    bool readable = rest->length && rest->data[0] == MESSAGE_CERTIFICATE;
    *rest = span_skip_bytes(*rest, readable);
    readable = readable && span_parse_vector(rest, LENGTH_SIZE, &body) &&
               (!tls13 || (span_parse_vector(&body, 1, &context) && context.length == 0)) &&
               span_parse_vector(&body, LENGTH_SIZE, &list) && body.length == 0;
    for (size_t number = 1; readable && list.length && tls->input_status != TLS_FAILED; number++) {
        readable = span_parse_vector(&list, LENGTH_SIZE, &der) &&
                   (!tls13 || span_parse_vector(&list, EXTENSIONS_LENGTH_SIZE, &extensions));
        const char *reason = readable ? public_key_check_limits(public_key_find(der)) : nullptr;
        if (number > CERTIFICATES_MAX)
            tls_fail(tls, TLS_ERROR_PEER_CERTIFICATE,
                     "the peer's chain is over the limit of %zu certificates", CERTIFICATES_MAX);
        else if (reason)
            tls_fail(tls, TLS_ERROR_PEER_CERTIFICATE, "certificate %zu of the peer's chain %s",
                     number, reason);
        else if (readable && chain->count < CHAIN_MAX)
            chain->certificates[chain->count++] = der;
    }
    if (!readable)
        tls_fail(tls, TLS_ERROR_PROTOCOL, "the peer's Certificate message is damaged");
    return tls->input_status != TLS_FAILED;
}

bool tls_handshake_verify_chain(struct tls *tls, const struct chain *chain)
{
    /* A server that renegotiates must keep the verified certificate (RFC 7627 section 1). */
    if (tls->established) {
        if (!tls->identity ||
            !span_equal(chain->certificates[0], tls->identity->chain.certificates[0]))
            tls_fail(tls, TLS_ERROR_PEER_CERTIFICATE,
                     "the server changed its certificate when it renegotiated");
        return tls->input_status != TLS_FAILED;
    }
    identity_unref(tls->identity);
    tls->identity = verifier_look_up(&tls->context->verifier, chain, time(nullptr));
    if (!tls->identity) {
        tls_fail_by_code(tls, TLS_ERROR_OUT_OF_MEMORY);
        return false;
    }
    return !tls->client || handshake_accept_server(tls);
}

void tls_handshake_store_session(struct tls *tls, bool resumed, struct session_key key,
                                 struct span secret)
{
    tls_session_free(tls->new_session);
    tls->new_session = tls->context ? session_new(tls, nullptr, secret.length) : nullptr;
    if (!tls->new_session)
        return;
    memcpy(tls->new_session->secret, secret.data, secret.length);
    memcpy(tls->new_session_id, key.id, SESSION_ID_SIZE);
    tls->new_session_kind = key.kind;
    if (resumed || !tls_get_unverified_count(tls))
        server_commit_session(tls, resumed ? &tls->session_identity : &tls->identity, tls->context,
                              time(nullptr));
}

bool tls_handshake_load_session(struct tls *tls, struct session_key key, uint8_t *out,
                                size_t *length)
{
    int64_t now = time(nullptr);
    struct identity *client = session_cache_get(tls->context->sessions, key, out, length, now);
    if (!client)
        return false;
    /*
     * A client that is no longer trusted resumes once more, to receive its 403. After that it needs
     * a full handshake, in which it can present a renewed certificate.
     */
    if (verify_identity(tls, &client, tls->context, now))
        session_cache_remove(tls->context->sessions, key);
    identity_unref(tls->session_identity);
    tls->session_identity = client;
    return true;
}

const char *tls_handshake_get_server_name(const struct tls *tls)
{
    return strchr(tls->host, ':') || name_is_address(tls->host) ? nullptr : tls->host;
}

bool tls_generate_random(void *out, size_t length)
{
    for (size_t at = 0; at < length;) {
        ssize_t byte_count = getrandom((uint8_t *)out + at, length - at, 0);
        if (byte_count < 0 && errno != EINTR)
            return false;
        at += byte_count > 0 ? (size_t)byte_count : 0;
    }
    return true;
}

/* Drops the offered session if its server is no longer trusted, or it is another library's. */
static void handshake_check_offer(struct tls *tls)
{
    if (tls->offered_session->protocol == tls->protocol &&
        !verify_identity(tls, &tls->offered_session->server, tls->context, time(nullptr)) &&
        names_cover_host(&tls->offered_session->server->result.names, tls->host)) {
        tls->session_identity = identity_ref(tls->offered_session->server);
    } else {
        tls_session_free(tls->offered_session);
        tls->offered_session = nullptr;
    }
}

static enum tls_status handshake_finish(struct tls *tls)
{
    if (tls->peer.resumed) {
        identity_unref(tls->identity);
        tls->identity = identity_ref(tls->session_identity);
    }
    if (tls->client && !handshake_accept_server(tls))
        return TLS_FAILED;
    identity_unref(tls->session_identity);
    tls_session_free(tls->offered_session);
    tls_context_unref(tls->context);
    tls->session_identity = nullptr;
    tls->offered_session = nullptr;
    tls->context = nullptr;
    tls_start_record_layer(tls);
    tls->established = true;
    return TLS_OK;
}

enum tls_status tls_handshake_open(struct tls *tls)
{
    const struct tls_context *context = tls->context;
    if (tls->offered_session)
        handshake_check_offer(tls);
    if (!tls->protocol->open(tls, tls->protocol == context->protocol ? context->backend_config
                                                                     : context->fallback_config))
        return tls_fail_by_code(tls, TLS_ERROR_OUT_OF_MEMORY);
    return tls->protocol->handshake(tls);
}

static enum tls_status handshake_advance(struct tls *tls)
{
    /* A client sends first. A server sets up the library's state only when input has arrived. */
    if (tls->backend || !tls->client) {
        transport_receive(&tls->transport);
        if (tls->transport.input_length == 0)
            return tls_handle_empty_input(tls);
        if (!tls->has_received && tls->transport.input[0] != RECORD_HANDSHAKE &&
            tls->transport.input[0] != RECORD_ALERT)
            return tls_fail_by_code(tls, TLS_ERROR_NOT_TLS);
        tls->has_received = true;
    }
    enum tls_status status = tls->backend  ? tls->protocol->handshake(tls)
                             : tls->client ? tls_handshake_open(tls)
                                           : tls_fallback_begin_server(tls);
    if (status == TLS_FAILED)
        tls_fallback_explain(tls);
    if (status == TLS_WANT_READ)
        return tls_handle_empty_input(tls);
    return status == TLS_OK ? handshake_finish(tls) : status;
}

enum tls_status tls_handshake(struct tls *tls)
{
    if (tls->input_status != TLS_OK)
        return tls->input_status;
    enum tls_status status = TLS_OK;
    if (!tls->established) {
        transport_begin(&tls->transport);
        status = handshake_advance(tls);
        transport_end(&tls->transport);
    }
    enum tls_status output = transport_flush(&tls->transport);
    if (status == TLS_CLOSED)
        status = tls_handle_close(tls);
    if (status == TLS_CLOSED || status == TLS_FAILED)
        return tls->input_status = status;
    if (output == TLS_FAILED)
        return tls_handle_empty_input(tls);
    return output == TLS_WANT_WRITE ? output : status;
}
