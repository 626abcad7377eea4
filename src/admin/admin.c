/* The admin listener's thread, and its dispatch of requests by path. */
#include "admin/admin.h"

#include <netdb.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/assets.h"
#include "admin/map.h"
#include "admin/outcomes.h"
#include "admin/renderer.h"
#include "admin/response.h"
#include "relay/overrides.h"

struct admin {
    struct relay *relay;
    struct loop *loop;
    struct server *server;
    struct listener *listener;
    struct map map;
    struct renderer renderer;
    char canonical_name[URI_HOST_SIZE]; /* of the machine; empty until a request needs it */
};

/* Returns whether `host` is the machine's name, its first label, or its canonical name. */
static bool admin_is_machine_name(struct admin *admin, struct span host)
{
    char name[URI_HOST_SIZE] = "";
    gethostname(name, sizeof name - 1);
    struct span label = {name, strcspn(name, ".")}, rest = host;
    if (host_equal(host, span_wrap(name)) || host_equal(host, label))
        return true;
    if (!span_equal_fold(span_cut(&rest, '.'), label))
        return false;
    if (!admin->canonical_name[0]) { /* the look-up may block, so it runs at most once */
        struct addrinfo *found = nullptr;
        bool resolved =
            getaddrinfo(name, nullptr, &(struct addrinfo){.ai_flags = AI_CANONNAME}, &found) == 0;
        span_copy(span_wrap(resolved ? found->ai_canonname : name), admin->canonical_name,
                  sizeof admin->canonical_name);
        if (resolved)
            freeaddrinfo(found);
    }
    return host_equal(host, span_wrap(admin->canonical_name));
}

/* Any other name may be an attacker's, rebound in DNS so that a browser reads this listener. */
static bool admin_serves_host(struct admin *admin, const struct generation *generation,
                              struct span header)
{
    struct span host = uri_get_host(header);
    host.length -= host.length && host.data[host.length - 1] == '.';
    struct address address;
    bool served =
        header.length == 0 || (!host_is_localhost(host) && address_parse_host(host, 0, &address)) ||
        host_equal(host, SPAN("localhost")) || host_equal(host, generation->node.uri.host);
    for (const char *const *name = generation->config.admin_hosts; !served && *name; name++)
        served = host_equal(host, span_wrap(*name));
    return served || admin_is_machine_name(admin, host);
}

static bool exchange_has_path(const struct exchange *exchange, const char *path)
{
    return span_equal(exchange->path, span_wrap(path));
}

static void serve_asset(struct exchange *exchange)
{
    const struct asset *asset = assets_find(exchange->path);
    if (asset)
        admin_respond(exchange, asset->content_type, span_wrap((const char *)asset->text));
    else
        exchange_respond_text(exchange, 404, "this listener has /, /metrics, /healthz and /readyz");
}

static void admin_serve_map(struct admin *admin, struct exchange *exchange, bool is_tile)
{
    struct snapshot *snapshot = relay_make_snapshot(admin->relay);
    if (!snapshot)
        exchange_respond_text(exchange, 503, "out of memory");
    else if (is_tile)
        map_serve_tile(&admin->map, exchange, snapshot);
    else
        map_serve_explanation(exchange, snapshot);
    snapshot_free(snapshot);
}

static void admin_on_request(void *context, struct exchange *exchange)
{
    struct admin *admin = context;
    struct generation *generation = relay_ref_generation(admin->relay);
    bool is_served = admin_serves_host(admin, generation, exchange->host);
    generation_unref(generation);
    if (!is_served) {
        exchange_respond_text(exchange, 403, "this Host is not in [node] admin_hosts");
    } else if (exchange_has_path(exchange, "/readyz") && relay_is_stopping(admin->relay)) {
        exchange_respond_text(exchange, 503, "draining");
    } else if (exchange_has_path(exchange, "/readyz") || exchange_has_path(exchange, "/healthz")) {
        bool is_alive = relay_is_alive(admin->relay);
        exchange_respond_text(exchange, is_alive ? 200 : 503,
                              is_alive ? "ok" : "a worker has stalled");
    } else if (exchange_has_path(exchange, "/metrics")) {
        renderer_submit(&admin->renderer, exchange, RENDER_METRICS);
    } else if (exchange_has_path(exchange, "/page/status")) {
        renderer_submit(&admin->renderer, exchange, RENDER_STATUS);
    } else if (exchange_has_path(exchange, "/page/search")) {
        if (outcomes_get_search_text(exchange->query).length)
            renderer_submit(&admin->renderer, exchange, RENDER_SEARCH);
        else
            exchange_respond_text(exchange, 400, "Give a msgSeq of 1 to 256 characters.");
    } else if (exchange_has_path(exchange, "/page/tile")) {
        admin_serve_map(admin, exchange, true);
    } else if (exchange_has_path(exchange, "/page/route")) {
        admin_serve_map(admin, exchange, false);
    } else {
        serve_asset(exchange);
    }
}

static void admin_on_head(void *, struct exchange *exchange)
{
    if (strcmp(exchange->method, "GET") != 0 && strcmp(exchange->method, "HEAD") != 0)
        exchange_respond(exchange,
                         &(struct response){.status = 405,
                                            .content_type = "text/plain; charset=utf-8",
                                            .headers = "Allow: GET, HEAD\r\n",
                                            .body = SPAN("this listener is read-only\n")});
}

/* Returns an admin server with no listener yet, or nullptr when out of memory. */
static struct admin *admin_new(struct relay *relay)
{
    static const struct server_handlers handlers = {.on_head = admin_on_head,
                                                    .on_request = admin_on_request};
    struct server_settings settings = {.limits = SERVER_LIMITS_DEFAULT};
    settings.limits.body = 1024;
    settings.limits.connections = ADMIN_CONNECTIONS_MAX;
    struct loop *loop = loop_new();
    struct admin *admin = loop ? calloc(1, sizeof *admin) : nullptr;
    if (!admin) {
        loop_free(loop);
        return nullptr;
    }
    admin->relay = relay;
    admin->loop = loop;
    map_init(&admin->map, loop);
    admin->server = server_new(loop, &settings, &handlers, admin);
    if (admin->server && renderer_start(&admin->renderer, relay, loop))
        return admin;
    admin_stop(admin);
    return nullptr;
}

struct admin *admin_start(struct relay *relay, int fd)
{
    if (fd < 0)
        return nullptr;
    struct admin *admin = admin_new(relay);
    if (!admin) {
        close(fd);
        return nullptr;
    }
    admin->listener = server_listen(admin->server, fd);
    if (admin->listener && loop_start(admin->loop, "admin"))
        return admin;
    admin_stop(admin);
    return nullptr;
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    loop_join(admin->loop);
    listener_free(admin->listener);
    map_free(&admin->map);
    renderer_stop(&admin->renderer);
    server_free(admin->server);
    loop_free(admin->loop);
    free(admin);
}
