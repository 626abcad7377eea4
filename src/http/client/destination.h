/* How to connect to a server, and what is cached between connections: addresses and a session. */
#pragma once

#include "http/client/types.h"
#include "io/resolver.h"

struct destination {
    char host[URI_HOST_SIZE]; /* in lower case */
    size_t host_length;
    uint16_t port;

    struct tls_context *tls; /* a reference */
    enum resumption resumption;
    char server_name[URI_HOST_SIZE];
    struct proxy proxy;  /* port 0 if there is none */
    unsigned version;    /* changes with those two, to identify stale connections */
    uint32_t route_hash; /* of those two; unlike `version`, it is comparable between threads */

    struct addresses addresses; /* the last look-up's; the proxy's, if there is one */
    struct address preferred;   /* the last that connected */
    int64_t addresses_expire;
    struct lookup *lookup; /* in progress, or nullptr */
    const char *lookup_failure;
    bool lookup_resource_exhausted; /* it failed for lack of local memory or descriptors */
    void (*on_lookup)(struct destination *destination);

    struct tls_session *session;  /* to resume, or nullptr */
    struct tls_fallback fallback; /* in use until a reload or a failed handshake */
    bool fallback_suspected;      /* the last connection needed an unconfirmed fallback */
};

/* Sets the host and port from `uri`. `on_lookup` is called when a look-up has addresses or ends. */
void destination_init(struct destination *destination, const struct uri *uri,
                      void (*on_lookup)(struct destination *destination));
void destination_free(struct destination *destination);

/* Applies tls, server_name, proxy and resumption from `settings`. Required before any dial. */
void destination_configure(struct destination *destination, const struct client_settings *settings);

/* Starts a look-up on `resolver` if the addresses have expired at `now`. They stay in use. */
void destination_refresh(struct destination *destination, struct resolver *resolver, int64_t now);

/* Adds `address`, to which another thread has connected, if the cached addresses have expired. */
void destination_add_address(struct destination *destination, const struct address *address);

/* Expires the addresses at `now` and drops the session. For use after a failure to connect. */
void destination_invalidate_cache(struct destination *destination, int64_t now);

/* Records that a handshake succeeded with `fallback`. An unconfirmed one is kept if used twice. */
void destination_record_fallback(struct destination *destination,
                                 const struct tls_fallback *fallback);

/* Replaces the cached session with `session` (or nullptr), and takes ownership of it. */
void destination_set_session(struct destination *destination, struct tls_session *session);

bool addresses_contain(const struct addresses *addresses, const struct address *address);
