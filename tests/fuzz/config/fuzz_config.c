/*
 * Fuzzes the configuration parser. The routing table's builder has its own fuzz target and opens
 * files, so it is replaced by a stub that only reads its arguments.
 */
#include <stdlib.h>

#include "config/include.h"
#include "config/peers.h"
#include "config/settings.h"

struct route_builder {
    size_t peers, bytes;
};

void route_builder_set_nearest(struct route_builder *builder, double metres)
{
    builder->bytes += (size_t)metres;
}

void route_builder_add_peer(struct route_builder *builder, const char *name, unsigned priority,
                            bool is_default, struct origin origin)
{
    builder->peers++;
    builder->bytes += strlen(name) + priority + is_default + origin.line;
}

void route_builder_set_services(struct route_builder *builder, uint32_t services)
{
    builder->bytes += services;
}

void route_builder_add_country(struct route_builder *builder, const char *code,
                               struct origin origin)
{
    builder->bytes += strlen(code) + strlen(origin.file);
}

void route_builder_add_mcc(struct route_builder *builder, const char *code, struct origin origin)
{
    route_builder_add_country(builder, code, origin);
}

void route_builder_add_civic(struct route_builder *builder, const char *location,
                             struct origin origin)
{
    route_builder_add_country(builder, location, origin);
}

void route_builder_add_areas(struct route_builder *builder, const char *path, const char *property,
                             const char *const *values, size_t value_count, struct origin origin)
{
    route_builder_add_country(builder, path, origin);
    for (size_t i = 0; i < value_count; i++)
        builder->bytes += strlen(property) + strlen(values[i]);
}

bool route_builder_would_add_area(struct route_builder *, const char *path, const char *property,
                                  const char *value)
{
    return (strlen(path) + strlen(property) + strlen(value)) % 2;
}

/* A stub for the same reason: an `include` matches no file. */
void include_expand(const struct document *document, struct origin origin, struct span pattern,
                    struct buffer *)
{
    diagnostics_add_warning(document->diagnostics, origin, "%.*s", SPAN_ARGS(pattern));
}

/* Checks the invariants that the relay assumes of a configuration without errors. */
static bool node_is_complete(const struct config *config, const struct node *node)
{
    for (size_t i = 0; i < node->peer_count; i++)
        if (!node->peers[i].uri_text || node->peers[i].type >= ENTITY_TYPE_COUNT)
            return false;
    return node->uri_text && (node->role == ENTITY_PSP || node->role == ENTITY_ASP) &&
           config->listen[0].any.sa_family != AF_UNSPEC && config->workers > 0 &&
           config->tls.certificate.path && config->tls.key.path && config->registry.source &&
           config->limits.memory > config->limits.body && config->delivery.deadline > 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    struct diagnostics diagnostics = {0};
    struct document document = {.path = "folder/c", .arena = &arena, .diagnostics = &diagnostics};
    if (document_read(&document, (struct span){(const char *)data, size})) {
        struct config config;
        struct node node = {0};
        struct route_builder builder = {0};
        settings_read(&document, true, &config, &node);
        peers_read(&document, &node, &builder);
        if (builder.peers != node.peer_count ||
            (!diagnostics.error_count && !node_is_complete(&config, &node)))
            abort();
    } else if (!diagnostics.error_count) {
        abort();
    }
    diagnostics_free(&diagnostics);
    arena_free(&arena);
    return 0;
}
