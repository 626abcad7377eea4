/* Builds a generation, and shares its parts with the generations refreshed from it. */
#include "config/generation.h"

#include <stdlib.h>

#include "base/accelerate.h"
#include "base/file.h"
#include "base/refcount.h"
#include "config/directories.h"
#include "config/items.h"
#include "config/peers.h"
#include "config/records.h"
#include "config/registry.h"
#include "config/settings.h"
#include "config/text.h"
#include "config/transport.h"
#include "store/dedupe.h"
#include "store/redis/overrides.h"
#include "store/redis/replicator.h"

struct loaded {
    struct generation generation; /* first, so that the pointers convert */
    struct refcount refcount;
    struct registry *registry;
    struct tls_context *registry_tls;
    struct arena arena;

    /* A derived generation shares the other fields of `base`, which read the configuration. */
    struct loaded *base;
    struct document document;
    struct route_table *routes;
    bool writes_cache;
};

static struct loaded *loaded_new(const char *path, struct diagnostics *diagnostics)
{
    struct loaded *loaded = calloc(1, sizeof *loaded);
    if (loaded)
        refcount_init(&loaded->refcount);
    else
        diagnostics_add_error(diagnostics, (struct origin){path, 0}, "out of memory");
    return loaded;
}

static bool loaded_read_document(struct loaded *loaded, const char *path,
                                 struct diagnostics *diagnostics)
{
    struct buffer bytes = {0};
    loaded->document = (struct document){.path = arena_copy(&loaded->arena, span_wrap(path)),
                                         .arena = &loaded->arena,
                                         .diagnostics = diagnostics};
    int error = file_read(path, TEXT_MAX_SIZE, &bytes);
    if (error)
        diagnostics_add_error(diagnostics, (struct origin){path, 0},
                              "cannot read the configuration: %s", strerror(error));
    bool read = !error && document_read(&loaded->document, buffer_get_span(&bytes));
    buffer_free(&bytes);
    return read;
}

static void loaded_compile_routes(struct loaded *loaded, bool lint, struct diagnostics *diagnostics)
{
    struct route_builder *builder = route_builder_new(diagnostics);
    if (!builder) {
        loaded->arena.failed = true;
        return;
    }
    peers_read(&loaded->document, &loaded->generation.node, builder);
    if (lint)
        peers_lint(&loaded->document, &loaded->generation.node);
    loaded->generation.node.routes = loaded->routes = route_builder_finish(builder, lint);
}

/* Loads `settings` with `ca` as the only trust. Drops warnings, which repeat the node's. */
static struct tls_context *load_tls_with_ca(struct tls_settings settings, struct tls_file ca,
                                            struct diagnostics *diagnostics)
{
    struct diagnostics repeated = {0};
    settings.ca = ca;
    settings.crl.path = nullptr;
    settings.binding_count = 0;
    struct tls_context *context = tls_context_load(&settings, nullptr, &repeated);
    if (!context)
        diagnostics_append(diagnostics, &repeated);
    diagnostics_free(&repeated);
    return context;
}

struct tls_context *generation_load_tls_with_ca(const struct generation *generation,
                                                struct tls_file ca)
{
    struct diagnostics ignored = {};
    struct tls_context *context = load_tls_with_ca(generation->config.tls, ca, &ignored);
    diagnostics_free(&ignored);
    return context;
}

static void loaded_read_certificates(struct loaded *loaded, const struct generation *previous,
                                     struct diagnostics *diagnostics)
{
    const struct config *config = &loaded->generation.config;
    struct tls_settings settings = config->tls;
    /* An incomplete pair has been reported; the other files are still checked. */
    if (!settings.certificate.path || !settings.key.path)
        settings.certificate.path = settings.key.path = nullptr;
    if (!settings.client_certificate.path || !settings.client_key.path)
        settings.client_certificate.path = settings.client_key.path = nullptr;
    struct tls_context *tls =
        tls_context_load(&settings, previous ? previous->tls : nullptr, diagnostics);
    loaded->generation.tls = tls;
    transports_load(loaded->generation.transports, loaded->generation.node.peer_count, &settings,
                    diagnostics);
    struct redis_settings *redis = &loaded->generation.config.records.redis;
    if (tls && redis->ca.path) /* Redis receives the node's client certificate */
        redis->tls = load_tls_with_ca(settings, redis->ca, diagnostics);
    if (tls && config->registry.uri.host.length)
        loaded->registry_tls = config->registry.ca.path
                                   ? load_tls_with_ca(settings, config->registry.ca, diagnostics)
                                   : tls_context_ref(tls);
}

/* `owner` is the generation that read the configuration. */
static void loaded_read_entities(struct loaded *loaded, const struct loaded *owner,
                                 const struct loaded *previous, struct diagnostics *diagnostics)
{
    struct generation *generation = &loaded->generation;
    const char *source = generation->config.registry.source;
    if (!source)
        return;
    bool same = previous && span_equal(span_wrap(previous->generation.config.registry.source),
                                       span_wrap(source));
    struct registry_request request = {
        .config = &generation->config,
        .tls = loaded->registry_tls,
        .previous = same ? previous->registry : nullptr,
        .unattended = loaded != owner,
        .writes_cache = owner->writes_cache,
    };
    loaded->registry = registry_load(&request, diagnostics);
    if (!loaded->registry)
        return;
    generation->node.entities = loaded->registry->list.entities;
    generation->entities_time_ms = loaded->registry->time_ms;
    generation->entities_size = loaded->registry->size;
    generation->has_stale_entities = loaded->registry->is_stale;
    peers_check_listed(&owner->document, &generation->node, diagnostics);
}

/* Returns the generation if it is `complete` and no error was added; otherwise unrefs it. */
static struct generation *loaded_finish(struct loaded *loaded, bool complete, unsigned errors,
                                        struct origin origin, struct diagnostics *diagnostics)
{
    if (loaded->arena.failed || (!complete && diagnostics->error_count == errors))
        diagnostics_add_error(diagnostics, origin, "out of memory");
    text_redact_variables(&diagnostics->text,
                          generation_get_document(&loaded->generation)->secret_variables);
    if (diagnostics->error_count == errors)
        return &loaded->generation;
    generation_unref(&loaded->generation);
    return nullptr;
}

struct generation *generation_load(const char *path, enum generation_scope scope,
                                   const struct generation *previous,
                                   struct diagnostics *diagnostics)
{
    unsigned errors = diagnostics->error_count;
    bool serving = scope != GENERATION_ROUTES;
    struct loaded *loaded = loaded_new(path, diagnostics);
    if (!loaded)
        return nullptr;
    struct generation *generation = &loaded->generation;
    if (loaded_read_document(loaded, path, diagnostics)) {
        struct diagnostics ignored = {0};
        settings_read(&loaded->document, serving, &generation->config, &generation->node);
        if (serving && !previous) /* once per process, and before TLS is initialized */
            accelerate_set(generation->config.accelerate);
        loaded_compile_routes(loaded, scope == GENERATION_CHECK || scope == GENERATION_NO_KEYS,
                              diagnostics);
        generation->transports =
            transports_read(&loaded->document, &generation->node, &generation->config);
        generation->config.tls.skips_keys = scope == GENERATION_NO_KEYS;
        if (serving && scope != GENERATION_NO_KEYS)
            records_read_password(&loaded->document, &generation->config);
        if (serving)
            loaded_read_certificates(loaded, previous, diagnostics);
        loaded->writes_cache = scope == GENERATION_SERVE && diagnostics->error_count == errors;
        loaded_read_entities(loaded, loaded, (const struct loaded *)previous,
                             serving ? diagnostics : &ignored);
        diagnostics_free(&ignored);
    }
    loaded->document.diagnostics = nullptr;
    bool complete =
        loaded->routes &&
        (!serving || (generation->tls && (loaded->registry || scope == GENERATION_NO_KEYS)));
    return loaded_finish(loaded, complete, errors, (struct origin){path, 0}, diagnostics);
}

/* Replaces `*context` (or nullptr) with a reference to it, or to its renewal if `renews`. */
static void context_inherit(struct tls_context **context, bool renews,
                            struct diagnostics *diagnostics)
{
    struct diagnostics found = {0};
    if (*context)
        *context = renews ? tls_context_renew(*context, &found) : tls_context_ref(*context);
    diagnostics_append_unique(diagnostics, &found); /* the contexts share files */
    diagnostics_free(&found);
}

/* Returns a copy of `previous` with its own TLS contexts and no registry, or nullptr. */
static struct loaded *loaded_derive(struct loaded *previous, bool renews,
                                    struct diagnostics *diagnostics)
{
    struct loaded *owner = previous->base ? previous->base : previous;
    struct loaded *loaded = loaded_new(owner->document.path, diagnostics);
    if (!loaded)
        return nullptr;
    struct generation *generation = &loaded->generation;
    *generation = previous->generation;
    loaded->base = (struct loaded *)generation_ref(&owner->generation);
    loaded->registry_tls = previous->registry_tls;
    context_inherit(&generation->tls, renews, diagnostics);
    context_inherit(&generation->config.records.redis.tls, renews, diagnostics);
    context_inherit(&loaded->registry_tls, renews, diagnostics);
    size_t count = generation->transports ? generation->node.peer_count : 0;
    struct peer_transport *transports = generation->transports =
        count ? arena_allocate(&loaded->arena, count, sizeof *transports) : nullptr;
    for (size_t i = 0; transports && i < count; i++) {
        transports[i] = previous->generation.transports[i];
        if (transports[i].tls)
            transports[i].tls = transports[transports[i].owner_index].tls;
        context_inherit(&transports[i].tls, renews && transports[i].owner_index == i, diagnostics);
    }
    return loaded;
}

struct generation *generation_refresh(struct generation *current, struct diagnostics *diagnostics)
{
    unsigned errors = diagnostics->error_count;
    struct loaded *previous = (struct loaded *)current;
    struct loaded *loaded = loaded_derive(previous, false, diagnostics);
    if (!loaded)
        return nullptr;
    loaded_read_entities(loaded, loaded->base, previous, diagnostics);
    return loaded_finish(loaded, loaded->registry != nullptr, errors,
                         current->config.registry.origin, diagnostics);
}

uint64_t generation_check_tls_files(const struct generation *generation)
{
    uint64_t hash = tls_context_check_files(generation->tls);
    for (size_t i = 0; generation->transports && i < generation->node.peer_count; i++) {
        const struct peer_transport *transport = &generation->transports[i];
        /* Any other context has only files that the node's has. */
        if (transport->client_certificate.path && transport->owner_index == i)
            hash += tls_context_check_files(transport->tls);
    }
    return hash;
}

struct generation *generation_renew(struct generation *current, struct diagnostics *diagnostics)
{
    unsigned errors = diagnostics->error_count;
    struct loaded *previous = (struct loaded *)current;
    struct loaded *loaded = loaded_derive(previous, true, diagnostics);
    if (!loaded)
        return nullptr;
    loaded->registry = registry_ref(previous->registry);
    struct origin origin = current->config.tls.certificate.origin;
    if (diagnostics->error_count == errors && generation_check_tls_files(&loaded->generation))
        diagnostics_add_error(diagnostics, origin, "a file changed while it was being read");
    return loaded_finish(loaded, true, errors, origin, diagnostics);
}

static const struct peer *node_find_host(const struct node *node, struct span host)
{
    const struct peer *found = nullptr;
    for (size_t i = 0; i < node->peer_count && !(found && found->type == ENTITY_AP); i++)
        if ((!found || node->peers[i].type == ENTITY_AP) &&
            host_equal(node->peers[i].uri.host, host))
            found = &node->peers[i];
    return found;
}

void generation_set_transport(const struct generation *generation, const struct peer *peer,
                              struct span host, struct client_settings *settings)
{
    struct peer_transport transport = {.proxy = generation->config.delivery.proxy, .resume = true};
    peer = peer ? peer : node_find_host(&generation->node, host);
    if (generation->transports && peer)
        transport = generation->transports[peer - generation->node.peers];
    settings->tls = transport.tls ? transport.tls : generation->tls;
    settings->server_name = transport.server_name;
    settings->proxy = transport.proxy;
    settings->max_connections = peer ? peer->max_connections : 0;
    settings->resumption = transport.resume ? RESUME_UNLESS_REFUSED : RESUME_NEVER;
}

const struct document *generation_get_document(const struct generation *generation)
{
    const struct loaded *loaded = (const struct loaded *)generation;
    return loaded->base ? &loaded->base->document : &loaded->document;
}

struct generation *generation_ref(struct generation *generation)
{
    refcount_increment(&((struct loaded *)generation)->refcount);
    return generation;
}

void generation_unref(struct generation *generation)
{
    struct loaded *loaded = (struct loaded *)generation;
    while (loaded && refcount_decrement(&loaded->refcount)) {
        struct loaded *base = loaded->base;
        tls_context_unref(loaded->generation.tls);
        tls_context_unref(loaded->generation.config.records.redis.tls);
        transports_unref_contexts(loaded->generation.transports,
                                  loaded->generation.node.peer_count);
        tls_context_unref(loaded->registry_tls);
        route_table_free(loaded->routes);
        registry_unref(loaded->registry);
        arena_free(&loaded->arena);
        free(loaded);
        loaded = base;
    }
}

static bool config_shares_store(const struct config *running, const struct config *next)
{
    char running_directory[PATH_MAX], next_directory[PATH_MAX];
    config_get_runtime_directory(running, running_directory);
    config_get_runtime_directory(next, next_directory);
    /* With after-forward, a process takes over no waiting call from Redis; a shadow, none. */
    return !next->is_shadow && strcmp(running_directory, next_directory) == 0 &&
           (!redis_is_configured(&running->records.redis) ||
            (redis_settings_share_data(&running->records.redis, &next->records.redis) &&
             (next->acknowledge != ACKNOWLEDGE_AFTER_FORWARD ||
              running->acknowledge == ACKNOWLEDGE_AFTER_FORWARD)));
}

/* Errors are ignored, since the file may have the keys of a later release. */
bool generation_shares_store(const struct generation *generation, const char *path)
{
    struct diagnostics ignored = {};
    struct loaded *loaded = loaded_new(path, &ignored);
    struct generation *next = loaded ? &loaded->generation : nullptr;
    bool is_read = loaded && loaded_read_document(loaded, path, &ignored);
    if (is_read)
        settings_read(&loaded->document, false, &next->config, &next->node);
    bool is_shared = !is_read || config_shares_store(&generation->config, &next->config);
    generation_unref(next);
    diagnostics_free(&ignored);
    return is_shared;
}

static bool node_uses_deduplication(const struct node *node)
{
    for (size_t i = 0; i < node->peer_count; i++)
        if (node->peers[i].deduplicates)
            return true;
    return false;
}

bool generation_check_store(const struct generation *generation, struct store *store,
                            enum redis_check_mode mode, struct diagnostics *diagnostics)
{
    const struct config *config = &generation->config;
    struct origin origin = config->records.redis.origin;
    struct redis_service *redis = store_get_redis(store);
    return !redis || (redis_service_check_server(redis, mode, origin, diagnostics) &&
                      (config->acknowledge == ACKNOWLEDGE_AFTER_FORWARD ||
                       replicator_check(redis, origin, diagnostics)) &&
                      (!generation->node.stores_calls || store_check(store, origin, diagnostics)) &&
                      (!node_uses_deduplication(&generation->node) ||
                       dedupe_check(redis, origin, diagnostics)) &&
                      script_check_commands(redis, &overrides_script, 1, origin, diagnostics));
}
