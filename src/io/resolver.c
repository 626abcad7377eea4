/* Resolves host names with c-ares, which retries a truncated query over TCP. */
#include "io/resolver.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CARES_NO_DEPRECATED /* their replacements are newer than Debian 12's c-ares */
#include <ares.h>

/* The timeout doubles with each try. The default, 5 s, is too long for one lost packet. */
constexpr int FIRST_TRY_MILLISECONDS = 500;
constexpr int TRIES = 4;

struct resolver {
    struct loop *loop;
    struct address server;
    ares_channel channel; /* nullptr until it is needed */
    struct list sockets, lookups;
    struct timer retry, reopen;
    bool reopen_is_due;
};

/* The event for one of c-ares's sockets. */
struct resolver_socket {
    struct list link;
    struct event event;
};

struct query {
    struct lookup *lookup;
    int family;
    bool ended;
};

struct lookup {
    struct list link;
    lookup_result_fn *on_result;
    void *owner;
    struct lookup **handle; /* nullptr once cancelled */
    struct query queries[2];
    struct lookup_result result;
    uint16_t port;
    char host[];
};

/* c-ares reports descriptor exhaustion as a name server error, so it is tested for here. */
static bool descriptor_is_available(void)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    return fd >= 0 && close(fd) == 0;
}

static void result_set_resource_exhausted(struct lookup_result *result)
{
    result->resource_exhausted = true;
    result->reason = "out of memory or descriptors";
}

/* `host` is an in_addr or an in6_addr. */
static void result_add(struct lookup_result *result, int family, const void *host, uint16_t port)
{
    struct addresses *found = &result->found;
    size_t of_family = 0;
    for (size_t i = 0; i < found->count; i++)
        of_family += found->list[i].any.sa_family == family;
    if (of_family == ADDRESSES_PER_FAMILY)
        return;
    struct address *address = &found->list[found->count++];
    if (family == AF_INET) {
        address->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
        memcpy(&address->v4.sin_addr, host, sizeof address->v4.sin_addr);
    } else {
        address->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(port)};
        memcpy(&address->v6.sin6_addr, host, sizeof address->v6.sin6_addr);
    }
}

static void lookup_end(struct lookup *lookup)
{
    list_remove(&lookup->link);
    if (lookup->handle) {
        *lookup->handle = nullptr;
        lookup->on_result(lookup->owner, &lookup->result);
    }
    free(lookup);
}

static void query_record_response(struct query *query, int status,
                                  const struct ares_addrinfo *response)
{
    struct lookup_result *result = &query->lookup->result;
    for (const struct ares_addrinfo_node *at = response ? response->nodes : nullptr; at;
         at = at->ai_next) {
        const struct address *address = (const void *)at->ai_addr;
        if (at->ai_family == query->family)
            result_add(result, query->family,
                       query->family == AF_INET ? (const void *)&address->v4.sin_addr
                                                : (const void *)&address->v6.sin6_addr,
                       query->lookup->port);
    }
    if (status == ARES_SUCCESS || status == ARES_ENODATA || status == ARES_ENOTFOUND)
        *(query->family == AF_INET ? &result->v4_resolved : &result->v6_resolved) = true;
    else if (status == ARES_ENOMEM || !descriptor_is_available())
        result_set_resource_exhausted(result);
    else if (!result->resource_exhausted)
        result->reason = status == ARES_ETIMEOUT ? "timed out" : ares_strerror(status);
}

static void query_on_response(void *context, int status, int, struct ares_addrinfo *response)
{
    struct query *query = context;
    struct lookup *lookup = query->lookup;
    /* The queries of a destroyed channel are restarted on the next channel. */
    query->ended = status != ARES_EDESTRUCTION;
    if (query->ended)
        query_record_response(query, status, response);
    if (response)
        ares_freeaddrinfo(response);
    if (lookup->queries[0].ended && lookup->queries[1].ended)
        lookup_end(lookup);
    else if (query->ended && lookup->result.found.count && lookup->handle)
        lookup->on_result(lookup->owner, &lookup->result);
}

static void resolver_set_retry(struct resolver *resolver)
{
    struct timeval wait;
    if (resolver->channel && ares_timeout(resolver->channel, nullptr, &wait))
        timer_set(&resolver->retry, clock_get_now() + SECONDS(wait.tv_sec) + wait.tv_usec);
}

static void resolver_on_retry(struct timer *timer)
{
    struct resolver *resolver = container_of(timer, struct resolver, retry);
    ares_process_fd(resolver->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    resolver_set_retry(resolver);
}

static void resolver_on_ready(evutil_socket_t fd, short what, void *context)
{
    struct resolver *resolver = context;
    ares_process_fd(resolver->channel, what & EV_READ ? fd : ARES_SOCKET_BAD,
                    what & EV_WRITE ? fd : ARES_SOCKET_BAD);
    resolver_set_retry(resolver);
}

/* Updates the events that are watched on `fd`. If out of memory, its queries time out. */
static void resolver_on_socket(void *context, ares_socket_t fd, int readable, int writable)
{
    struct resolver *resolver = context;
    LIST_EACH (at, &resolver->sockets) {
        struct resolver_socket *old = container_of(at, struct resolver_socket, link);
        if (event_get_fd(&old->event) == fd) {
            event_del(&old->event);
            list_remove(at);
            free(old);
        }
    }
    struct resolver_socket *watched = readable || writable ? malloc(sizeof *watched) : nullptr;
    if (!watched)
        return;
    short what = (short)(EV_PERSIST | (readable ? EV_READ : 0) | (writable ? EV_WRITE : 0));
    event_assign(&watched->event, loop_get_base(resolver->loop), fd, what, resolver_on_ready,
                 resolver);
    event_add(&watched->event, nullptr);
    list_append(&resolver->sockets, &watched->link);
}

static void resolver_close(struct resolver *resolver)
{
    if (resolver->channel)
        ares_destroy(resolver->channel);
    resolver->channel = nullptr;
    resolver->reopen_is_due = false;
    timer_cancel(&resolver->retry);
    timer_cancel(&resolver->reopen);
}

static bool resolver_open(struct resolver *resolver)
{
    static char dns_only[] = "b"; /* lookup_read_hosts handles /etc/hosts */
    bool has_server = resolver->server.any.sa_family != AF_UNSPEC;
    struct ares_options options = {
        .timeout = FIRST_TRY_MILLISECONDS,
        .tries = TRIES,
        .lookups = dns_only,
        .sock_state_cb = resolver_on_socket,
        .sock_state_cb_data = resolver,
    };
    /* The system's search domains do not apply to a configured name server. */
    int option_mask = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
                      ARES_OPT_SOCK_STATE_CB | (has_server ? ARES_OPT_DOMAINS : 0);
#ifdef ARES_OPT_QUERY_CACHE
    /* From 1.31, c-ares would cache responses, even NXDOMAIN, for up to an hour. The TTL is 0. */
    option_mask |= ARES_OPT_QUERY_CACHE;
#endif
    if (ares_init_options(&resolver->channel, &options, option_mask) != ARES_SUCCESS) {
        resolver->channel = nullptr;
        return false;
    }
    if (has_server) {
        char server[ADDRESS_TEXT_SIZE];
        address_format(&resolver->server, server);
        if (ares_set_servers_ports_csv(resolver->channel, server) != ARES_SUCCESS)
            resolver_close(resolver);
    }
    return resolver->channel != nullptr;
}

/*
 * A name in /etc/hosts resolves only to the addresses given there, in both families. c-ares is not
 * used: 1.18 reads only a name's first line, and later versions add the addresses of its aliases.
 */
static bool lookup_read_hosts(struct lookup *lookup)
{
    static const char blanks[] = " \t\r\n";
    FILE *file = fopen(_PATH_HOSTS, "re");
    char *line = nullptr, *rest;
    for (size_t capacity = 0; file && getline(&line, &capacity, file) > 0;) {
        line[strcspn(line, "#")] = '\0';
        const char *address = strtok_r(line, blanks, &rest);
        const char *name = address;
        while (name && (name = strtok_r(nullptr, blanks, &rest)) &&
               strcasecmp(name, lookup->host) != 0)
            continue;
        struct in6_addr host;
        int family = name && strchr(address, ':') ? AF_INET6 : AF_INET;
        if (name && inet_pton(family, address, &host) == 1)
            result_add(&lookup->result, family, &host, lookup->port);
    }
    free(line);
    if (file)
        fclose(file);
    return lookup->result.v4_resolved = lookup->result.v6_resolved = lookup->result.found.count > 0;
}

/* Starts or restarts `lookup`, which may have ended and been freed when this returns. */
static void lookup_start(struct lookup *lookup, struct resolver *resolver)
{
    lookup->result = (struct lookup_result){.reason = "the name has no address"};
    lookup->queries[0] = (struct query){.lookup = lookup, .family = AF_INET};
    lookup->queries[1] = (struct query){.lookup = lookup, .family = AF_INET6};
    if (!descriptor_is_available() || (!resolver->channel && !resolver_open(resolver)))
        result_set_resource_exhausted(&lookup->result);
    if (!lookup->handle || lookup->result.resource_exhausted || lookup_read_hosts(lookup)) {
        lookup_end(lookup);
        return;
    }
    for (size_t i = 0; i < 2; i++) {
        const struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT,
                                                  .ai_family = lookup->queries[i].family};
        ares_getaddrinfo(resolver->channel, lookup->host, nullptr, &hints, query_on_response,
                         &lookup->queries[i]);
    }
    resolver_set_retry(resolver);
}

void resolver_resolve(struct resolver *resolver, const char *host, uint16_t port,
                      lookup_result_fn *on_result, void *owner, struct lookup **handle)
{
    struct lookup_result result = {.v4_resolved = true, .v6_resolved = true};
    result.found.count = address_parse_host(span_wrap(host), port, &result.found.list[0]);
    size_t host_size = strlen(host) + 1;
    struct lookup *lookup = result.found.count ? nullptr : malloc(sizeof *lookup + host_size);
    if (!lookup) {
        if (result.found.count == 0)
            result_set_resource_exhausted(&result);
        on_result(owner, &result);
        return;
    }
    *lookup =
        (struct lookup){.on_result = on_result, .owner = owner, .handle = handle, .port = port};
    memcpy(lookup->host, host, host_size);
    list_append(&resolver->lookups, &lookup->link);
    *handle = lookup;
    lookup_start(lookup, resolver);
}

void lookup_cancel(struct lookup *lookup)
{
    if (!lookup)
        return;
    *lookup->handle = nullptr;
    lookup->handle = nullptr;
}

static void resolver_on_reopen(struct timer *timer)
{
    struct resolver *resolver = container_of(timer, struct resolver, reopen);
    resolver_close(resolver);
    LIST_EACH (at, &resolver->lookups)
        lookup_start(container_of(at, struct lookup, link), resolver);
}

/* The longest that look-ups in progress can delay rereading the system's files. */
constexpr int64_t REOPEN_DELAY = SECONDS(2);

void resolver_configure(struct resolver *resolver, const struct address *server)
{
    bool same = address_equal(server, &resolver->server);
    resolver->server = *server;
    if (!same || list_is_empty(&resolver->lookups)) {
        resolver_on_reopen(&resolver->reopen);
    } else if (!resolver->reopen_is_due) {
        resolver->reopen_is_due = true;
        timer_set(&resolver->reopen, clock_get_now() + REOPEN_DELAY);
    }
}

struct resolver *resolver_new(struct loop *loop, const struct address *server)
{
    struct resolver *resolver = calloc(1, sizeof *resolver);
    if (!resolver)
        return nullptr;
    resolver->loop = loop;
    resolver->server = *server;
    list_init(&resolver->sockets);
    list_init(&resolver->lookups);
    timer_init(&resolver->retry, loop, resolver_on_retry);
    timer_init(&resolver->reopen, loop, resolver_on_reopen);
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    resolver_close(resolver);
    LIST_EACH (at, &resolver->lookups)
        free(container_of(at, struct lookup, link));
    free(resolver);
}
