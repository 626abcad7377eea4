/* Searches for locations with no healthy route, and caches the result until an input changes. */
#include "admin/unserved.h"

#include "base/json_writer.h"

#include <stdlib.h>

#include "node/gap.h"

constexpr size_t LOCATIONS_MAX = 5;
constexpr size_t PEERS_SEARCHED_MAX = 64; /* bounds the time for which scrapes wait */

static void write_location(struct location_match *match, const char *peer, struct buffer *out)
{
    json_begin_object(out, nullptr);
    json_write_string(out, "place", buffer_get_text(&match->text));
    json_write_string(out, "peer", peer);
    if (match->area_name) {
        struct buffer name = {0};
        buffer_append_printable(&name, span_wrap(match->area_name));
        json_begin_object(out, "area");
        json_write_span(out, "name", buffer_get_span(&name));
        json_write_fixed(out, "latitude", match->point.y, 4);
        json_write_fixed(out, "longitude", match->point.x, 4);
        json_end_object(out);
        out->failed |= name.failed;
        buffer_free(&name);
    }
    json_end_object(out);
}

static void find_unserved_locations(const struct node *node, const struct routing_policy *policy,
                                    struct buffer *out)
{
    struct location_match first = {0}, match = {0};
    bool any = node_find_unserved_location(node, policy, PEER_NONE, &first);
    size_t location_count = 0, searched = 0;
    uint32_t peer = 0;
    json_begin_array(out, "unserved");
    for (; any && peer < node->peer_count; peer++) {
        if (node->peers[peer].type == ENTITY_AP || !node_is_peer_unavailable(node, policy, peer))
            continue;
        if (searched++ == PEERS_SEARCHED_MAX)
            break;
        buffer_clear(&match.text);
        match.area_name = nullptr;
        if (!node_find_unserved_location(node, policy, peer, &match))
            continue;
        if (location_count++ == LOCATIONS_MAX)
            break;
        write_location(&match, node->peers[peer].name, out);
    }
    if (any && location_count == 0)
        write_location(&first, "", out);
    json_end_array(out);
    json_write_bool(out, "unservedMore", any && peer < node->peer_count);
    out->failed |= first.text.failed || match.text.failed;
    buffer_free(&first.text);
    buffer_free(&match.text);
}

void unserved_write(struct unserved_cache *cache, const struct snapshot *snapshot,
                    struct buffer *out)
{
    const struct generation *generation = snapshot->generation;
    uint32_t *targets = snapshot_make_healthy_targets(snapshot, snapshot->overrides);
    if (!targets) {
        out->failed = true;
        return;
    }
    if (cache->json.failed || cache->generation_number != snapshot->generation_number ||
        cache->entities_time_ms != generation->entities_time_ms ||
        memcmp(cache->targets, targets, generation->node.peer_count * sizeof *targets) != 0) {
        unserved_free(cache);
        cache->generation_number = snapshot->generation_number;
        cache->entities_time_ms = generation->entities_time_ms;
        find_unserved_locations(&generation->node, &(struct routing_policy){.overrides = targets},
                                &cache->json);
    }
    free(cache->targets);
    cache->targets = targets;
    json_write_raw(out, nullptr, buffer_get_span(&cache->json));
    out->failed |= cache->json.failed;
}

void unserved_free(struct unserved_cache *cache)
{
    free(cache->targets);
    buffer_free(&cache->json);
    *cache = (struct unserved_cache){0};
}
