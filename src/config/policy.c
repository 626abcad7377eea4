/* Reads routing policy in a second pass, since a fallback may be named before its section. */
#include "config/policy.h"

#include "config/value.h"
#include "message/preferences.h"

constexpr size_t FALLBACKS_MAX = 8;
constexpr size_t QUOTED_MAX = 24; /* bytes of invalid text that an error quotes */

/* Appends the peer `name` to `fallbacks` and returns nullptr, or returns a static error phrase. */
static const char *add_fallback(const struct node *node, struct peer *peer, uint32_t *fallbacks,
                                struct span name)
{
    const struct peer *other = node_find_peer(node, name);
    if (!other)
        return "is not the name of a [peer]";
    if (other == peer)
        return "is this peer itself";
    if (other->type == ENTITY_AP)
        return "is an AP, which only sends";
    if (peer->policy.fallback_count == FALLBACKS_MAX)
        return "exceeds the limit of 8 fallbacks for each peer";
    fallbacks[peer->policy.fallback_count++] = (uint32_t)(other - node->peers);
    return nullptr;
}

/* Commas separate names, and so do spaces unless they are part of a peer's name. */
static void read_fallbacks(const struct document *document, const struct entry *entry,
                           const struct node *node, struct peer *peer)
{
    uint32_t *fallbacks = arena_allocate(document->arena, FALLBACKS_MAX, sizeof *fallbacks);
    struct items items = entry_get_items(entry, ITEMS_NAMES);
    peer->policy.fallbacks = fallbacks;
    for (struct span item, name; fallbacks && items_read_next(&items, &item);) {
        bool is_name = node_find_peer(node, item) != nullptr;
        if (!is_name && span_equal_fold(item, SPAN("none")))
            continue;
        struct items tokens = {item, is_name ? "" : ITEMS_TOKENS, items.origin};
        while (items_read_next(&tokens, &name)) {
            const char *reason = add_fallback(node, peer, fallbacks, name);
            if (reason)
                document_add_error(document, items.origin, "fallback: '%.*s' %s", SPAN_ARGS(name),
                                   reason);
        }
    }
}

static const struct hours *read_hours(const struct document *document, const struct entry *entry)
{
    struct span text;
    struct hours *hours = arena_allocate(document->arena, 1, sizeof *hours);
    char *line = arena_allocate(document->arena, entry->value.length + 1, 1);
    if (!hours || !line || !entry_read_text(document, entry, &text))
        return nullptr;
    text = span_trim(text);
    for (size_t i = 0; i < text.length; i++)
        line[i] = (char)(ascii_is_space(text.data[i]) ? ' ' : text.data[i]);
    hours->text = line;
    struct span rest = span_wrap(line);
    const char *expected = hours_parse(hours, &rest);
    if (!expected)
        return hours;
    char quoted[QUOTED_MAX];
    span_copy(rest, quoted, sizeof quoted);
    document_add_error(
        document, entry->origin,
        "hours: at %s%s%s, expected %s; write it like Mo-Fr 08:00-20:00, Sa 09:00-13:00",
        rest.length ? "'" : "the end", quoted, rest.length ? "'" : "", expected);
    return nullptr;
}

/* Returns whether `name` is, or is below, a service in IANA's registry of sos sub-services. */
static bool service_is_registered(const char *name)
{
    struct span rest = SPAN("ambulance animal-control country-specific ecall fire gas marine "
                            "mountain physician poison police");
    while (rest.length)
        if (span_equal(span_cut(&rest, ' '), (struct span){name, strcspn(name, ".")}))
            return true;
    return false;
}

uint32_t policy_read_services(const struct document *document, const struct section *section,
                              struct node *node)
{
    struct items items = entry_get_items(section_find_entry(section, "services"), ITEMS_TOKENS);
    uint32_t services = 0;
    for (const char *token; (token = items_read_token(document, &items));) {
        char name[SERVICE_NAME_SIZE];
        if (!service_parse_setting(span_wrap(token), name)) {
            document_add_error(document, items.origin,
                               "services: '%s' is not the NAME of " SERVICE_URN_PREFIX
                               "NAME, such as police",
                               token);
            continue;
        }
        size_t index = 0;
        while (index < node->service_count && strcmp(node->services[index], name) != 0)
            index++;
        if (index == NODE_MAX_SERVICES) {
            document_add_error(document, items.origin,
                               "services: '%s' exceeds the limit of %zu different services", name,
                               NODE_MAX_SERVICES);
            continue;
        }
        if (index == node->service_count) {
            if (!service_is_registered(name))
                document_add_warning(document, items.origin,
                                     "services: '%s' is not a registered service, such as police, "
                                     "fire or ambulance",
                                     name);
            node->services[node->service_count++] = arena_copy(document->arena, span_wrap(name));
        }
        services |= 1U << index;
    }
    return services;
}

/* A server's clock is usually in UTC, which is nobody's opening hours. */
static bool zone_is_utc(const struct zone *zone)
{
    return zone->count == 0 && zone->offsets[0] == 0 && !zone->has_rules;
}

/* `needed_at` is the first `hours` entry, or nullptr. */
static void read_timezone(const struct document *document, struct node *node,
                          const struct entry *needed_at)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "timezone");
    struct zone *zone =
        entry || needed_at ? arena_allocate(document->arena, 1, sizeof *zone) : nullptr;
    struct span name;
    node->zone = zone;
    if (zone && !entry && !zone_load_system(zone))
        document_add_error(document, needed_at->origin,
                           "hours: the variable TZ names no known time zone; set [node] timezone");
    else if (zone && !entry && zone_is_utc(zone))
        document_add_error(document, needed_at->origin,
                           "hours needs [node] timezone, such as Europe/Paris, because this "
                           "machine is set to UTC");
    if (zone && entry && entry_read_text(document, entry, &name) &&
        !zone_load(zone, arena_copy(document->arena, name)))
        document_add_error(
            document, entry->origin,
            "timezone: '%.*s' is not in the time zone database (the package tzdata); "
            "give an IANA name such as Europe/Paris",
            SPAN_ARGS(name));
}

static void list_rate_limited_peers(const struct document *document, struct node *node)
{
    size_t count = 0;
    for (size_t i = 0; i < node->peer_count; i++)
        count += node->peers[i].policy.rate > 0;
    uint32_t *limited = arena_allocate(document->arena, count, sizeof *limited);
    node->rate_limited_peers = limited;
    for (uint32_t i = 0; limited && i < node->peer_count; i++)
        if (node->peers[i].policy.rate)
            limited[node->rate_limited_count++] = i;
}

/* A section with `rate` or `ca` may exist only to configure a sender. */
static void report_unreachable_peers(const struct document *document, const struct node *node)
{
    const struct section *section = document->peers;
    for (size_t i = 0; i < node->peer_count; i++, section = section->next) {
        const struct peer *peer = &node->peers[i];
        bool is_for_a_sender = peer->policy.rate || section_find_entry(section, "ca");
        if (peer->policy.is_unreferenced && !is_for_a_sender && !peer->policy.disabled)
            document_add_warning(document, section->origin,
                                 "peer '%s' is unreachable: it has no rule and is not a default",
                                 peer->name);
    }
}

void policy_read(const struct document *document, struct node *node, struct peer *peers)
{
    const struct section *section = document->peers;
    const struct entry *first_hours = nullptr;
    for (size_t i = 0; i < node->peer_count; i++, section = section->next) {
        struct peer_policy *policy = &peers[i].policy;
        const struct entry *fallback = section_find_entry(section, "fallback");
        const struct entry *hours = section_find_entry(section, "hours");
        if (fallback)
            read_fallbacks(document, fallback, node, &peers[i]);
        for (size_t j = 0; j < policy->fallback_count; j++)
            peers[policy->fallbacks[j]].policy.is_unreferenced = false;
        policy->hours = hours ? read_hours(document, hours) : nullptr;
        first_hours = first_hours ? first_hours : hours;
        node->has_policy |= policy->disabled || policy->fallback_count || policy->hours;
    }
    read_timezone(document, node, first_hours);
    list_rate_limited_peers(document, node);
    report_unreachable_peers(document, node);
}
