/* A server's cached addresses and TLS session. */
#include "http/client/destination.h"

/* A name in use is resolved again at this interval, whatever the TTL of its DNS records. */
constexpr int64_t ADDRESS_TTL = SECONDS(5);
constexpr int64_t LOOKUP_RETRY_DELAY = MILLISECONDS(500);

bool addresses_contain(const struct addresses *addresses, const struct address *address)
{
    for (size_t i = 0; i < addresses->count; i++)
        if (address_equal(&addresses->list[i], address))
            return true;
    return false;
}

/* Keeps the old addresses of a family that the look-up could not resolve. */
static void destination_on_addresses(void *owner, const struct lookup_result *result)
{
    struct destination *destination = owner;
    struct addresses merged = result->found;
    for (size_t i = 0; i < destination->addresses.count; i++) {
        const struct address *old = &destination->addresses.list[i];
        bool resolved = old->any.sa_family == AF_INET ? result->v4_resolved : result->v6_resolved;
        if ((!resolved || result->found.count == 0) && merged.count < ADDRESSES_MAX)
            merged.list[merged.count++] = *old;
    }
    destination->addresses = merged;
    destination->lookup_failure = result->reason;
    destination->lookup_resource_exhausted = result->resource_exhausted;
    destination->addresses_expire =
        clock_get_now() + (result->found.count ? ADDRESS_TTL : LOOKUP_RETRY_DELAY);
    destination->on_lookup(destination);
}

void destination_refresh(struct destination *destination, struct resolver *resolver, int64_t now)
{
    if (now < destination->addresses_expire || destination->lookup)
        return;
    const struct proxy *proxy = &destination->proxy;
    resolver_resolve(resolver, proxy->port ? proxy->host : destination->host,
                     proxy->port ? proxy->port : destination->port, destination_on_addresses,
                     destination, &destination->lookup);
}

void destination_configure(struct destination *destination, const struct client_settings *settings)
{
    const struct proxy proxy = settings->proxy ? *settings->proxy : (struct proxy){0};
    const char *name = settings->server_name ? settings->server_name : destination->host;
    if (proxy.port != destination->proxy.port || strcmp(proxy.host, destination->proxy.host) != 0) {
        lookup_cancel(destination->lookup);
        destination->addresses.count = 0;
        destination->proxy = proxy;
        destination->version++;
    }
    destination->version += strcmp(name, destination->server_name) != 0;
    span_copy(span_wrap(name), destination->server_name, sizeof destination->server_name);
    destination->route_hash =
        (span_hash_fold(span_wrap(name)) * 31 + span_hash_fold(span_wrap(proxy.host))) * 31 +
        proxy.port;
    /* A resumed session would still present the old client certificate. */
    if (settings->tls != destination->tls || settings->resumption == RESUME_NEVER)
        destination_set_session(destination, nullptr);
    if (settings->tls != destination->tls)
        destination->fallback = (struct tls_fallback){0};
    tls_context_ref(settings->tls);
    tls_context_unref(destination->tls);
    destination->tls = settings->tls;
    destination->resumption = settings->resumption;
    destination->addresses_expire = 0;
}

void destination_add_address(struct destination *destination, const struct address *address)
{
    struct addresses *known = &destination->addresses;
    if (clock_get_now() >= destination->addresses_expire && known->count < ADDRESSES_MAX &&
        !addresses_contain(known, address))
        known->list[known->count++] = *address;
}

void destination_invalidate_cache(struct destination *destination, int64_t now)
{
    if (destination->addresses_expire > now + LOOKUP_RETRY_DELAY)
        destination->addresses_expire = now;
    destination_set_session(destination, nullptr);
}

void destination_record_fallback(struct destination *destination,
                                 const struct tls_fallback *fallback)
{
    if (!destination->fallback.reason &&
        (!fallback->unconfirmed || destination->fallback_suspected))
        destination->fallback = *fallback;
    destination->fallback_suspected = fallback->unconfirmed;
}

void destination_set_session(struct destination *destination, struct tls_session *session)
{
    tls_session_free(destination->session);
    destination->session = session;
}

void destination_init(struct destination *destination, const struct uri *uri,
                      void (*on_lookup)(struct destination *destination))
{
    *destination = (struct destination){.port = uri->port, .on_lookup = on_lookup};
    span_copy(uri->host, destination->host, sizeof destination->host);
    destination->host_length = strlen(destination->host);
    for (size_t i = 0; i < destination->host_length; i++)
        destination->host[i] = ascii_fold_case(destination->host[i]);
}

void destination_free(struct destination *destination)
{
    lookup_cancel(destination->lookup);
    tls_context_unref(destination->tls);
    tls_session_free(destination->session);
}
