/* Matches a path to its handler. */
#include "termination/routes.h"

#include "base/array.h"
#include "termination/events.h"
#include "termination/lookup.h"
#include "termination/waiting.h"

static void routes_refuse_path(const struct pull_params *params)
{
    exchange_respond_text(params->exchange, 404, "the API for PSAPs has no such path");
}

/* In a pattern, "*" is a call's id and "+" a capability. The first match counts. */
static const struct route {
    const char *pattern, *methods;
    void (*serve)(const struct pull_params *params);
    enum lookup_kind lookup_kind;
} routes[] =
    {
        {"calls", "GET", lookup_serve, LOOKUP_NUMBER},
        {"calls/waiting", "GET", waiting_serve, LOOKUP_NONE},
        {"calls/events", "GET", events_serve, LOOKUP_NONE},
        {"calls/*", "GET", lookup_serve, LOOKUP_ID},
        {"calls/*/ack", "POST", lookup_serve, LOOKUP_ACK},
        {"calls/*/capabilities/+", "GET, POST", lookup_serve, LOOKUP_CAPABILITY},
},
  unknown_route = {"", "GET, POST", routes_refuse_path, LOOKUP_NONE};

static bool path_matches(struct span path, struct span pattern, struct pull_params *params)
{
    while (path.length && pattern.length) {
        struct span segment = span_cut(&path, '/'), expected = span_cut(&pattern, '/');
        if (span_equal(expected, SPAN("*")))
            params->id = segment;
        else if (span_equal(expected, SPAN("+")))
            params->capability = segment;
        else if (!span_equal(segment, expected))
            return false;
    }
    return !path.length && !pattern.length;
}

/* Returns the route for `path`, and puts its variable segments in `params`; or returns nullptr. */
static const struct route *routes_find(const struct node *node, struct span path,
                                       struct pull_params *params)
{
    struct span base = node->uri.path;
    base.length -= base.data[base.length - 1] == '/';
    if (!span_starts_with(path, base) ||
        !span_starts_with(span_skip_bytes(path, base.length), SPAN("/calls")))
        return nullptr;
    for (size_t i = 0; i < ARRAY_LENGTH(routes); i++)
        if (path_matches(span_skip_bytes(path, base.length + 1), span_wrap(routes[i].pattern),
                         params))
            return &routes[i];
    return span_starts_with(span_skip_bytes(path, base.length), SPAN("/calls/")) ? &unknown_route
                                                                                 : nullptr;
}

const char *routes_get_methods(const struct node *node, struct span path)
{
    const struct route *route = routes_find(node, path, &(struct pull_params){});
    return route ? route->methods : nullptr;
}

const struct peer *routes_find_psap(const struct termination *termination,
                                    const struct exchange *exchange)
{
    struct pull_params params = {};
    routes_find(&termination->generation->node, exchange->path, &params);
    return access_find_psap(termination, exchange->peer, params.capability.length > 0);
}

void routes_serve(struct termination *termination, const struct peer *psap,
                  struct exchange *exchange)
{
    const struct node *node = &termination->generation->node;
    struct pull_params params = {.termination = termination, .psap = psap, .exchange = exchange};
    const struct route *route = routes_find(node, exchange->path, &params);
    if (!route) { /* a reload has changed the node's path since the request's head was read */
        exchange_respond_text(exchange, 404, "this node's URI has another path");
        return;
    }
    if (termination->generation->config.is_shadow) {
        exchange_respond_text(exchange, 503, "this node has shadow = yes, and serves no call");
        return;
    }
    for (size_t i = 0; i < node->peer_count; i++) {
        if (!node->peers[i].stores_calls || !host_equal(node->peers[i].uri.host, psap->uri.host))
            continue;
        struct pull_status *status = &termination->peers->peers[i].state->pulls;
        status->requested_ms = clock_get_utc_ms();
        if (route->lookup_kind == LOOKUP_NUMBER)
            status->pulled_ms = status->requested_ms;
    }
    params.lookup_kind = route->lookup_kind;
    route->serve(&params);
}
