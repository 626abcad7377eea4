/* Reads [peer] sections, and checks that each peer's keys are valid for its type. */
#include "config/peers.h"

#include "base/clock.h"
#include "config/policy.h"
#include "config/rules.h"
#include "config/value.h"
#include "message/preferences.h"

static bool capability_is_valid(const char *token)
{
    const char *colon = strchr(token, ':');
    return !strpbrk(token, "=[]\\") && (!colon || (colon != token && colon[1]));
}

static void read_capabilities(const struct document *document, const struct entry *entry,
                              struct peer *peer)
{
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    const char **tokens = arena_allocate(document->arena, items_count(items), sizeof *tokens);
    peer->has_capabilities = entry != nullptr;
    peer->capabilities = tokens;
    for (const char *token; tokens && (token = items_read_token(document, &items));) {
        peer->policy.offers |= offer_parse((struct span){token, strcspn(token, ":")}) & OFFER_MEDIA;
        if (capability_is_valid(token))
            tokens[peer->capability_count++] = token;
        else
            document_add_error(document, items.origin,
                               "capabilities: '%s' is not typeOfInfo or typeOfInfo:protocol",
                               token);
    }
}

/* Returns nullptr if `entry` is valid for the type of `peer`, or else a static error phrase. */
static const char *check_entry_for_type(const struct entry *entry, const struct peer *peer,
                                        const struct peer_settings *settings)
{
    const char *name = entry->key->name;
    if (strcmp(name, "capabilities") == 0 || strcmp(name, "pull_group") == 0 ||
        strcmp(name, "pull_timeout") == 0 ||
        (strcmp(name, "delivery") == 0 && settings->delivery != PEER_PUSH) ||
        (strcmp(name, "format") == 0 && settings->accepts_json))
        return peer->type == ENTITY_PSAP ? nullptr : "is only for a peer with type = PSAP";
    if (strcmp(name, "enabled") == 0 && !settings->enabled && peer->type == ENTITY_AP)
        return "removes a peer from routing, and an AP only sends; remove its section to refuse it";
    bool is_rule = entry->key->kind == KEY_LIST
                       ? entry->value.length > 0
                       : strcmp(name, "default") == 0 && settings->is_default;
    return is_rule && peer->type == ENTITY_AP ? "is a rule, and an AP has none: it only sends"
                                              : nullptr;
}

static void peer_check_type(const struct document *document, const struct section *section,
                            const struct node *node, const struct peer *peer,
                            const struct peer_settings *settings)
{
    if (node->role == ENTITY_ASP && (peer->type == ENTITY_AP || peer->type == ENTITY_PSAP))
        document_add_error(document, section_find_entry(section, "type")->origin,
                           "a peer of type %s is valid only with role = psp",
                           entity_type_get_name(peer->type));
    for (const struct entry *entry = section->entries; entry; entry = entry->next) {
        const char *reason = check_entry_for_type(entry, peer, settings);
        if (reason)
            document_add_error(document, entry->origin, "%s %s", entry->key->name, reason);
    }
}

static void peer_read(const struct document *document, const struct section *section,
                      const struct node *node, struct peer *peer, struct route_builder *builder)
{
    struct peer_settings settings = {
        .priority = 1, .enabled = true, .pooled = true, .pull_timeout = SECONDS(60)};
    unsigned errors = document->diagnostics->error_count, type = ENTITY_TYPE_COUNT;
    entry_read_choice(document, section_require(document, section, "type"), "AP PSP ASP PSAP",
                      &type);
    peer->name = section->name;
    peer->type = (enum entity_type)type;
    const struct entry *uri = section_require(document, section, "uri");
    peer->uri_text = entry_read_uri(document, uri, &peer->uri);
    section_store(document, section, &settings);
    peer->policy = (struct peer_policy){.disabled = !settings.enabled, .rate = settings.rate};
    peer->deduplicates = settings.deduplicates;
    peer->pooled = settings.pooled;
    peer->pulls = settings.delivery == PEER_PULL;
    peer->stores_calls = settings.delivery != PEER_PUSH;
    peer->accepts_json = settings.accepts_json;
    peer->max_connections = settings.max_connections;
    peer->any_2xx = settings.any_2xx;
    peer->response_timeout = settings.response_timeout;
    peer->pull_group =
        settings.pull_group && settings.pull_group[0] ? settings.pull_group : nullptr;
    peer->pull_timeout = settings.pull_timeout;
    read_capabilities(document, section_find_entry(section, "capabilities"), peer);
    if (peer->type != ENTITY_TYPE_COUNT)
        peer_check_type(document, section, node, peer, &settings);

    route_builder_add_peer(builder, peer->name, settings.priority, settings.is_default,
                           section->origin);
    size_t rules = rules_read(document, section, builder);
    if (peer->type == ENTITY_AP || document->diagnostics->error_count > errors)
        return;
    peer->policy.is_unreferenced = rules == 0 && !settings.is_default;
    if (peer->uri_text && node->uri_text && span_equal_fold(peer->uri.host, node->uri.host))
        document_add_warning(document, uri->origin,
                             "peer '%s' has this node's own host, and a node is known by its host: "
                             "messages for it would be circular",
                             peer->name);
}

void peers_read(const struct document *document, struct node *node, struct route_builder *builder)
{
    struct peer *peers = arena_allocate(document->arena, document->peer_count, sizeof *peers);
    bool has_next_hop = false;
    const struct entry *nearest = section_find_entry(&document->fixed[SECTION_NODE], "nearest");
    uint64_t metres;
    if (nearest && entry_read_quantity(document, nearest, QUANTITY_DISTANCE, &metres))
        route_builder_set_nearest(builder, (double)metres);
    node->peers = peers;
    for (const struct section *at = document->peers; peers && at; at = at->next) {
        struct peer *peer = &peers[node->peer_count++];
        peer_read(document, at, node, peer, builder);
        peer->policy.services = policy_read_services(document, at, node);
        route_builder_set_services(builder, peer->policy.services);
        node->stores_calls |= peer->stores_calls;
        has_next_hop |= peer->type != ENTITY_AP;
    }
    if (peers)
        policy_read(document, node, peers);
    if (!has_next_hop)
        document_add_warning(document, (struct origin){document->path, 1},
                             "there is no [peer NAME] to send to: every message will get noRoute");
}

void peers_lint(const struct document *document, const struct node *node)
{
    const struct section *section = document->peers;
    for (size_t i = 0; i < node->peer_count; i++, section = section->next) {
        const struct peer *peer = &node->peers[i];
        if (peer->type != ENTITY_PSAP)
            continue;
        if (peer->pulls && peer->accepts_json)
            document_add_warning(
                document, section_find_entry(section, "format")->origin,
                "format has no effect with delivery = pull: the PSAP asks with format=json");
    }
}

/* Returns the name of the lowest type in `types`, a set of ENTITY_BITs. */
static const char *get_first_type_name(unsigned types)
{
    return entity_type_get_name((enum entity_type)__builtin_ctz(types));
}

static void peer_check_listed(const struct peer *peer, unsigned types, struct origin origin,
                              struct diagnostics *diagnostics)
{
    if (types == 0)
        diagnostics_add_warning(
            diagnostics, origin, "peer '%s': %.*s is not in the entity list, so %s", peer->name,
            SPAN_ARGS(peer->uri.host),
            peer->type == ENTITY_AP || peer->pulls ? "it will be refused"
                                                   : "nothing will be sent to it");
    else if (!(types & ENTITY_BIT(peer->type)))
        diagnostics_add_warning(diagnostics, origin,
                                "peer '%s': the entity list has %.*s as %s, not as %s", peer->name,
                                SPAN_ARGS(peer->uri.host), get_first_type_name(types),
                                entity_type_get_name(peer->type));
}

void peers_check_listed(const struct document *document, const struct node *node,
                        struct diagnostics *diagnostics)
{
    if (node->uri_text && node->role != ENTITY_TYPE_COUNT &&
        !(entities_get_types(node->entities, node->uri.host) & ENTITY_BIT(node->role)))
        diagnostics_add_warning(
            diagnostics, section_find_entry(&document->fixed[SECTION_NODE], "uri")->origin,
            "this node (%.*s) is not in the entity list as %s, so others may refuse it",
            SPAN_ARGS(node->uri.host), entity_type_get_name(node->role));
    const struct section *section = document->peers;
    for (size_t i = 0; i < node->peer_count; i++, section = section->next) {
        const struct peer *peer = &node->peers[i];
        if (peer->uri_text && peer->type != ENTITY_TYPE_COUNT)
            peer_check_listed(peer, entities_get_types(node->entities, peer->uri.host),
                              section_find_entry(section, "uri")->origin, diagnostics);
    }
}
