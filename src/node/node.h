/* One PSP or ASP: its identity, peers, routing table and entity list. */
#pragma once

#include "base/uri.h"
#include "node/entities.h"
#include "node/hours.h"
#include "route/table.h"

/* A peer's routing policy, apart from its rules. All zeroes is the default. */
struct peer_policy {
    bool disabled;        /* enabled = no */
    bool is_unreferenced; /* it has no rule, is no default, and no peer names it as a fallback */
    const uint32_t *fallbacks; /* peer indices, best first */
    size_t fallback_count;
    const struct hours *hours; /* nullptr if it is always open */
    uint32_t services;         /* a bit for each index in node.services */
    uint8_t offers;            /* the enum eds_offer bits that its capabilities have */
    size_t rate;               /* messages per second that it may send; 0 is no limit */
};

struct peer {
    const char *name;
    enum entity_type type;
    const char *uri_text;
    struct uri uri;
    bool pooled;              /* false: a new connection for each message */
    bool pulls;               /* a PSAP that fetches its calls instead of being sent them */
    bool stores_calls;        /* calls are stored for it: delivery = pull or both */
    bool accepts_json;        /* format: it is sent calls as JSON */
    bool any_2xx;             /* receipt: a 2xx response needs no EDR */
    bool deduplicates;        /* it is not sent a message that it has already accepted */
    int64_t response_timeout; /* microseconds; 0 uses the node's */
    size_t max_connections;   /* from the whole process; 0 is no limit */

    const char *pull_group; /* or nullptr */
    int64_t pull_timeout;   /* microseconds; 0 is off */

    struct peer_policy policy;

    bool has_capabilities;           /* this PSP answers onCapSupportPost and Discovery for it */
    const char *const *capabilities; /* "typeOfInfo" or "typeOfInfo:protocol" */
    size_t capability_count;
};

/* Returns whether this PSP answers onCapSupportPost and Discovery on behalf of `peer`. */
static inline bool peer_is_proxied(const struct peer *peer)
{
    return peer->has_capabilities || peer->pulls || peer->accepts_json;
}

constexpr size_t NODE_MAX_SERVICES = 32;

struct node {
    enum entity_type role; /* ENTITY_PSP or ENTITY_ASP */
    const char *uri_text;
    struct uri uri;
    const struct peer *peers; /* indexed as in `routes` */
    size_t peer_count;
    const struct route_table *routes;
    const struct entities *entities;

    bool stores_calls;                  /* for some peer */
    bool has_policy;                    /* some peer is disabled, names a fallback or has hours */
    const struct zone *zone;            /* nullptr if no peer has hours and no zone is named */
    const uint32_t *rate_limited_peers; /* the indices of the peers that have a rate */
    size_t rate_limited_count;
    const char *services[NODE_MAX_SERVICES]; /* that any peer names, in lower case */
    size_t service_count;
};

/* Returns the peer of `node` called `name`, in any letter case, or nullptr. */
const struct peer *node_find_peer(const struct node *node, struct span name);

/* Returns whether the entity list of `node` allows sending an EDS to `peer`. */
bool node_is_listed_target(const struct node *node, const struct peer *peer);

/* Returns the messages per second that `node` accepts from `domain`, or 0 for no limit. */
size_t node_get_sender_rate(const struct node *node, const char *domain);
