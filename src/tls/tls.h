/*
 * TLS over a non-blocking socket: one interface for both libraries. Times are Unix seconds.
 *
 * A context is immutable and thread-safe. A connection is used by one thread at a time, but may run
 * its handshake on one thread and transfer data on another.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/diagnostics.h"

enum tls_library {
    TLS_MBEDTLS,
    TLS_OPENSSL,
};

/* A certificate's validity, in Unix seconds. Both ends are inclusive. */
struct tls_period {
    int64_t from, until;
};

/* Returns whether less than a quarter of `period`, and less than 30 days, is left at `now`. */
bool tls_period_ends_soon(struct tls_period period, int64_t now);

/* A PEM or DER file, and the setting that names it. `path` is nullptr if it is not set. */
struct tls_file {
    const char *path;
    struct origin origin;
};

/*
 * Returns the default key file for `certificate`: NAME.key beside NAME.pem if it exists, written to
 * `path`, or else `certificate` itself.
 */
const char *tls_find_key_file(const char *certificate, char path[static PATH_MAX]);

/* The only CAs for `domain`. They are trusted for no other, unless tls_settings.ca has them too. */
struct tls_binding {
    const char *domain;
    struct tls_file ca;
};

struct tls_settings {
    enum tls_library library;
    struct tls_file certificate, key;               /* unset: a client without a certificate */
    struct tls_file client_certificate, client_key; /* unset: the pair above */
    struct tls_file ca;                             /* unset: the system's trust store */
    struct tls_file crl;                            /* any number of CRLs */
    const struct tls_binding *bindings;
    size_t binding_count;
    const char *name;         /* if set, warn when our certificates are not for this host */
    bool no_fallback;         /* otherwise OpenSSL serves peers that mbedTLS cannot */
    bool require_client_auth; /* otherwise serverAuth is enough for a client's chain */
    bool tls12_only;          /* offer no TLS 1.3 */
    bool skips_keys;          /* our certificates are only checked, and a handshake presents none */
};

struct tls_context;

/*
 * Loads the files in `settings`. Returns a context with one reference, or nullptr after adding
 * errors to `diagnostics`. Warns of certificates that are near expiry, misordered, for another name
 * or unusable by a client. Sessions of `previous` (or nullptr) stay resumable, and are verified
 * again.
 */
[[nodiscard]] struct tls_context *tls_context_load(const struct tls_settings *settings,
                                                   const struct tls_context *previous,
                                                   struct diagnostics *diagnostics);

/*
 * Returns 0 if the certificate, key and CRL files of `context` are unchanged since it was loaded,
 * or else a hash of their metadata. This and tls_context_renew need the strings of its settings.
 */
uint32_t tls_context_check_files(const struct tls_context *context);
/*
 * As tls_context_load with the settings of `previous`, but keeps its anchors, and fails if a
 * changed chain is defective or incomplete. Returns a reference to `previous` if its files are
 * unchanged.
 */
[[nodiscard]] struct tls_context *tls_context_renew(struct tls_context *previous,
                                                    struct diagnostics *diagnostics);

struct tls_context *tls_context_ref(struct tls_context *context);
/* Drops a reference to `context`, which may be nullptr. */
void tls_context_unref(struct tls_context *context);

/* Returns the period that ends first in the `client` or server chain of `context`; or zeroes. */
struct tls_period tls_context_get_period(const struct tls_context *context, bool client);

/* The CRL that is due first. All zeroes if no CRL has a nextUpdate. */
struct tls_crl_status {
    int64_t next_update;
    char issuer[256]; /* its distinguished name, in ASCII */
};

const struct tls_crl_status *tls_context_get_crl_status(const struct tls_context *context);

/* Returns the first non-wildcard name in `context`'s server certificate, lower-case, or nullptr. */
const char *tls_context_get_name(const struct tls_context *context);

/* Returns a static reason why servers will refuse `context`'s client certificate, or nullptr. */
const char *tls_context_check_client_certificate(const struct tls_context *context);

enum tls_status {
    TLS_OK,
    TLS_WANT_READ,
    TLS_WANT_WRITE,
    TLS_CLOSED, /* the peer sent close_notify or ended the stream */
    TLS_FAILED, /* see tls_get_error */
};

enum tls_trust {
    TLS_TRUSTED,
    TLS_UNTRUSTED, /* no trusted CA vouches for its names, so the peer may have invented them */
    TLS_REVOKED,
    TLS_EXPIRED,     /* or not yet valid; also if that applies to its CA */
    TLS_WRONG_USAGE, /* it lacks a key usage */
};

/* The verification result for the peer of an established connection. */
struct tls_peer {
    enum tls_trust trust;
    /* The certificate's names whatever `trust` is. They are for reports, never for authorization.
     */
    const char *const *claimed_names;
    size_t claimed_name_count;
    const char *refusal; /* nullptr if trusted; else a static reason: "certificate has expired" */
    /* If trusted: its DNS names (the CN if there are none) in lower case, then its IP addresses. */
    const char *const *names;
    size_t name_count;
    const char *name_refusal;    /* why a certificate name is missing from `names`, or nullptr */
    const char *fallback_reason; /* static: why the fallback library is used; or nullptr */
    bool resumed;
    /* If trusted: */
    bool lacks_client_auth;   /* its chain allows only serverAuth */
    struct tls_period period; /* of the first certificate on its path to expire */
    const char *anchor;       /* the common name, and the start of the SHA-256 fingerprint */
};

constexpr size_t TLS_ANCHOR_NAME_SIZE = 96;

struct tls;
/* A client's resumption state. It is immutable, and may be offered many times. */
struct tls_session;

/*
 * Both return a connection on `fd`, which the caller still owns, or nullptr when out of memory. It
 * references `context` until the handshake ends. A server completes the handshake with any client,
 * so that it can respond 403: see tls_verify_peer. A client fails it unless the server is currently
 * trusted for `host`. `session` may be nullptr, and is copied.
 */
[[nodiscard]] struct tls *tls_accept(struct tls_context *context, int fd);
[[nodiscard]] struct tls *tls_connect(struct tls_context *context, int fd, const char *host,
                                      const struct tls_session *session);

/* Options for a server that the default handshake cannot reach. All zeroes is the default. */
struct tls_fallback {
    const char *reason;    /* static: "it speaks only TLS 1.3" */
    bool late_certificate; /* allow the server to renegotiate to request our certificate */
    bool unconfirmed;      /* a transient server failure has the same symptom */
};

/*
 * Returns the fallback to try on a new connection after the client `tls` has failed. It has no
 * `reason` if either side rejected the other's certificate.
 */
struct tls_fallback tls_suggest_fallback(const struct tls *tls);
/* Applies `fallback` to `tls`, between tls_connect and tls_handshake. Servers need no call. */
void tls_apply_fallback(struct tls *tls, const struct tls_fallback *fallback);
/* Returns whether the client `tls` has refused its server's request to renegotiate. */
bool tls_has_refused_late_certificate(const struct tls *tls);
/* Returns whether `tls` ruled out a late certificate request that the fallback library allows. */
bool tls_may_need_late_certificate(const struct tls *tls);

/* Sends close_notify if that does not block, and frees `tls`, which may be nullptr. */
void tls_free(struct tls *tls);

/*
 * Advances the handshake of `tls`. After TLS_WANT_READ or TLS_WANT_WRITE, call it again when the
 * socket is ready. Data can arrive with the last handshake message: check tls_has_input.
 */
enum tls_status tls_handshake(struct tls *tls);

/*
 * Verifies expiry, revocation and trust of the peer of `tls` at `now`, under `context`: its own, or
 * a later one of either library. After the first call it is cheap enough for every request. The
 * result is valid until the next call.
 */
[[nodiscard]] const struct tls_peer *tls_verify_peer(struct tls *tls, struct tls_context *context,
                                                     int64_t now);

/*
 * A server's handshake verifies no chain that is not cached, so that the caller can schedule that
 * work. Returns the length of such a chain in `tls`, which the next tls_verify_peer verifies; or 0.
 */
size_t tls_get_unverified_count(const struct tls *tls);

constexpr size_t TLS_KEY_NAME_SIZE = 20;

struct tls_description {
    const char *version; /* "1.2" or "1.3" */
    /* Such as "ECDSA-256" or "RSA-2048"; empty for a side without a certificate. */
    char own_key[TLS_KEY_NAME_SIZE], peer_key[TLS_KEY_NAME_SIZE];
};

/* Fills `description` for the established client `tls`, which was created with `context`. */
void tls_describe(const struct tls *tls, const struct tls_context *context,
                  struct tls_description *description);

/*
 * tls_read writes `*length` > 0 bytes of plaintext to `out` and returns TLS_OK, with at most one
 * recv. `size` is at least TLS_READ_SIZE. Repeat it without polling while tls_has_input is true.
 */
constexpr size_t TLS_READ_SIZE = 65536;
[[nodiscard]] enum tls_status tls_read(struct tls *tls, char *out, size_t size, size_t *length);
bool tls_has_input(const struct tls *tls);
/* Returns whether the input of `tls` ended with close_notify. Any other end can be forged. */
bool tls_has_close_notify(const struct tls *tls);

/*
 * Sends all `count` `slices` in as few records and system calls as possible. On TLS_WANT_WRITE,
 * `tls` buffers the rest: call tls_flush when the socket is writable. Later writes are queued.
 */
enum tls_status tls_write(struct tls *tls, const struct span *slices, size_t count);
enum tls_status tls_flush(struct tls *tls);

/* For callers that batch system calls. A `result` is a byte count or a negated errno value. */
constexpr int TLS_SHORT_SIZE = 14000;
/*
 * Supplies up to TLS_SHORT_SIZE received `bytes`, which the next tls_read uses instead of a recv.
 * Do not call it while tls_has_input is true.
 */
void tls_on_received(struct tls *tls, const char *bytes, ssize_t result);
/*
 * Encrypts `count` `slices` and returns the record to send; then call tls_on_sent and tls_flush.
 * Returns an empty span if it cannot, such as above TLS_SHORT_SIZE bytes: use tls_write instead.
 */
struct span tls_prepare_record(struct tls *tls, const struct span *slices, size_t count);
void tls_on_sent(struct tls *tls, ssize_t result);

/* Returns the client's session if `tls` has a new one, else nullptr. The caller frees it. */
[[nodiscard]] struct tls_session *tls_pop_session(struct tls *tls);
/* Wipes and frees `session`, which may be nullptr. */
void tls_session_free(struct tls_session *session);

/* The reason for TLS_FAILED. */
enum tls_error {
    TLS_ERROR_NONE,
    TLS_ERROR_OUT_OF_MEMORY,
    TLS_ERROR_NOT_ESTABLISHED,  /* a read or write before the end of the handshake */
    TLS_ERROR_SOCKET,           /* recv or send failed */
    TLS_ERROR_NOT_TLS,          /* the peer's first byte starts no TLS record */
    TLS_ERROR_VERSION,          /* no protocol version in common */
    TLS_ERROR_ALGORITHMS,       /* no cipher suite or curve in common */
    TLS_ERROR_CHAIN_SIZE,       /* the peer's chain or CA list is too large */
    TLS_ERROR_PEER_CERTIFICATE, /* we rejected the peer's certificate, or cannot parse it */
    TLS_ERROR_OWN_CERTIFICATE,  /* the peer's alert rejects our certificate, or requires one */
    TLS_ERROR_ALERT,            /* any other fatal alert from the peer */
    TLS_ERROR_RECORD_MAC,       /* a record failed authentication */
    TLS_ERROR_PROTOCOL,         /* the peer violated the protocol or one of its limits */
    TLS_ERROR_LIBRARY,          /* any other error from mbedTLS or OpenSSL */
};

/* Returns the first error on `tls`, or TLS_ERROR_NONE if it has not failed. */
enum tls_error tls_get_error(const struct tls *tls);
/* Returns an operator's description of why `tls` failed or closed. Valid until tls_free. */
const char *tls_get_error_message(const struct tls *tls);
