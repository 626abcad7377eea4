/* The HTTPS client's settings, requests and results. Times are in microseconds. */
#pragma once

#include "base/uri.h"
#include "http/client/registry.h"
#include "http/client/scheduler.h"
#include "io/address.h"
#include "io/loop.h"
#include "tls/tls.h"

enum resumption {
    RESUME_UNLESS_REFUSED, /* a 403 on a resumed session is retried with a full handshake */
    RESUME_ALWAYS,         /* such a 403 is returned to the caller */
    RESUME_NEVER,
};

/* An HTTP proxy that supports CONNECT. */
struct proxy {
    char host[URI_HOST_SIZE];
    uint16_t port;
};

struct dial_result;

/* What the pointers refer to must stay valid until the client is freed or reconfigured. */
struct client_settings {
    struct tls_context *tls; /* the client keeps its own reference */
    size_t connections;      /* per pool; see struct scheduler_limits for this and the next two */
    size_t max_connections;
    bool is_elastic;
    /* Optional, and constant: the `client_count` clients with one registry share connections. */
    struct share_registry *registry;
    unsigned client_count;
    size_t descriptors;         /* for all pools together; 0 is unlimited */
    size_t response_size;       /* bytes of body */
    int64_t connect_timeout;    /* applies separately to DNS, each address and the handshake */
    int64_t idle_timeout;       /* before a pooled connection is closed */
    enum resumption resumption; /* of TLS sessions */
    struct address resolver;    /* AF_UNSPEC: the name servers in /etc/resolv.conf */
    const char *server_name;    /* for the certificate check; nullptr: the URI's host */
    const struct proxy *proxy;  /* nullptr: connect directly */
    /* The configuration keys of two limits, for error messages: static strings, or nullptr. */
    const char *connections_key, *response_size_key;

    /*
     * Optional: returns whether `pool` (nullptr if unnamed) may connect to `host` (in lower case)
     * and `port`. Called for a new pool, and again by client_configure.
     */
    bool (*allows)(void *context, const char *pool, struct span host, uint16_t port);
    /* Optional, called with `allows`: may change tls, server_name, proxy, resumption and
     * max_connections for `pool`. */
    void (*customise)(void *context, const char *pool, struct span host,
                      struct client_settings *settings);
    /* Optional: reports the `result` of each dial. It must not call the client. */
    void (*on_dial)(void *context, const char *pool, const struct dial_result *result);
    void *context;
};

#define CLIENT_SETTINGS_DEFAULT                                                                    \
    ((struct client_settings){.connections = 64,                                                   \
                              .response_size = 2 << 20,                                            \
                              .connect_timeout = SECONDS(3),                                       \
                              .idle_timeout = SECONDS(30)})

enum request_outcome {
    REQUEST_COMPLETED,   /* with any status; a redirect is never followed */
    REQUEST_FORBIDDEN,   /* client_settings.allows returned false */
    REQUEST_UNREACHABLE, /* DNS, connection or handshake failed; nothing was sent */
    REQUEST_NOT_STARTED, /* no connection by the deadline, or a local resource is exhausted */
    REQUEST_TIMED_OUT,
    REQUEST_BROKEN, /* the connection closed, or the response is invalid or too large */
};

/* Valid only during on_done. */
struct request_result {
    enum request_outcome outcome;
    const char *reason;       /* the message, unless completed; it quotes no text of the server's */
    enum tls_error tls_error; /* the code behind `reason`, if the TLS layer failed */
    int status;               /* 0 if no head was read; set even if the body then failed */
    struct span content_type, headers, body; /* `headers` is "name: value\n" lines */
    bool may_be_truncated; /* the body ended at a close with no close_notify, which is forgeable */
    unsigned send_count;   /* copies the server may have: over 1 after a connection failed */
};

enum request_kind {
    REQUEST_EXCHANGE,  /* write a request and read its response */
    REQUEST_HANDSHAKE, /* only complete a TLS handshake (status 0); at a limit, send OPTIONS */
};

enum request_state {
    REQUEST_STATE_INACTIVE,  /* not yet sent, or finished */
    REQUEST_STATE_WAITING,   /* for a connection */
    REQUEST_STATE_WRITTEN,   /* on a connection */
    REQUEST_STATE_FINISHING, /* it has a result, and on_done is pending */
};

/* The caller owns it and all that it points to, and must not change them until it has finished. */
struct request {
    enum request_kind kind;
    const char *method;
    struct uri uri;
    /* Pools with different names share nothing. nullptr: the default pool for the host and port. */
    const char *pool;
    const char *content_type; /* or nullptr */
    const char *accept;       /* nullptr means application/xml */
    const char *headers;      /* further lines, each ending in CRLF; or nullptr */
    const struct span *body;
    size_t body_count;        /* at most 7 */
    int64_t start_deadline;   /* for obtaining a connection, on clock_get_now's scale */
    int64_t response_timeout; /* from the write to the end of the response */
    int64_t deadline;         /* unless 0, caps both of the above */
    size_t response_size;     /* unless 0, overrides client_settings.response_size */
    unsigned flow;            /* below REQUEST_FLOWS; the queue serves flows round-robin */
    bool fresh;               /* prefers an unused connection, and is never sent twice */
    bool is_retry;            /* an earlier copy timed out */
    bool close;               /* send "Connection: close" */
    /*
     * Dial immediately, bypassing the pool's queue and `connections`. The connection then stays in
     * the pool, replacing any that an earlier probe left unused.
     */
    bool probe;
    /*
     * Optional: a REQUEST_EXCHANGE was passed to a connection. Called at most once, before on_done
     * and before any queued request is written, and never from within a client function other than
     * client_poll_responses. It may send requests, and abort others.
     */
    void (*on_sent)(struct request *request);
    void (*on_done)(struct request *request, const struct request_result *result);

    /* Private to the client. */
    struct request_progress {
        enum request_state state;
        struct scheduler_request scheduled; /* its item's link also serves notifier.done */
        struct list sent_link;              /* in notifier.sent */
        struct timer timer;
        struct pool *pool;
        unsigned send_count;
        bool written;
        bool retried_without_resumption;   /* after a 403 on a resumed session */
        bool retried_for_late_certificate; /* after the server tried to renegotiate */
        /* In REQUEST_STATE_FINISHING: */
        enum request_outcome outcome;
        const char *reason;
    } progress;
};

struct client_counts {
    uint64_t open, idle; /* current connections */
    uint64_t handshakes_full, handshakes_resumed, connect_failures;
};
