/* The entity list's sources: a file, an HTTPS URL, and the cached copy of either. */
#include "config/registry.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/file.h"
#include "config/directories.h"
#include "config/text.h"
#include "http/client/fetch.h"

constexpr int64_t FETCH_TIMEOUT = SECONDS(15);
constexpr struct timespec REREAD_DELAY = {.tv_nsec = 250'000'000};
constexpr int READS_MAX = 8;

static int64_t convert_timespec_to_ms(struct timespec time)
{
    return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static bool config_has_registry_url(const struct config *config)
{
    return config->registry.uri.host.length;
}

struct registry *registry_ref(struct registry *registry)
{
    if (registry)
        refcount_increment(&registry->refcount);
    return registry;
}

void registry_unref(struct registry *registry)
{
    if (!registry || !refcount_decrement(&registry->refcount))
        return;
    entity_list_free(&registry->list);
    free(registry);
}

/* Returns whether `list` removes nothing from `previous`, or the same as the last read did. */
static bool registry_confirm_removals(struct registry *previous, const struct entity_list *list)
{
    uint64_t pending = previous->pending_removals;
    previous->pending_removals = entity_list_hash_removals(list, &previous->list);
    return previous->pending_removals == 0 || previous->pending_removals == pending;
}

/*
 * Returns the list in `bytes` if it is valid and may replace `previous` (or nullptr), or a
 * reference to `previous` while its removals are unconfirmed.
 */
static struct registry *registry_new(const struct registry_request *request, struct span bytes,
                                     struct registry *previous, struct diagnostics *diagnostics)
{
    const char *name = request->config->registry.source;
    struct registry *registry = calloc(1, sizeof *registry);
    if (!registry) {
        diagnostics_add_error(diagnostics, request->config->registry.origin, "out of memory");
        return nullptr;
    }
    registry->time_ms = clock_get_utc_ms();
    registry->size = bytes.length;
    refcount_init(&registry->refcount);
    bool is_valid = entity_list_read(&registry->list, bytes, name, diagnostics) &&
                    (!previous || entity_list_can_replace(&registry->list, &previous->list,
                                                          request->unattended, name, diagnostics));
    if (is_valid && (!previous || registry_confirm_removals(previous, &registry->list)))
        return registry;
    registry_unref(registry);
    if (is_valid)
        diagnostics_add_warning(diagnostics, (struct origin){name, 0},
                                "the list has removals, so it takes effect only if the next read "
                                "has the same ones");
    return is_valid ? registry_ref(previous) : nullptr;
}

/*
 * Writes the path of the cache to `path`: [registry] cache, or else a file in the state directory,
 * which is created only if `creates_directory`. Returns nullptr, or why that path is unusable.
 */
static const char *cache_get_path(const struct config *config, bool creates_directory,
                                  struct buffer *path)
{
    char directory[PATH_MAX];
    int fd;
    if (config->registry.cache.path && config_has_registry_url(config)) {
        buffer_append_text(path, config->registry.cache.path);
        return nullptr;
    }
    if (!config->listen_count)
        return "there is no state directory";
    config_get_state_directory(config, directory);
    buffer_printf(path, "%s/entities.cache", directory);
    if (!creates_directory && access(directory, F_OK) != 0)
        return strerror(errno);
    const char *failure = directory_open_private(directory, false, &fd);
    if (!failure)
        close(fd);
    return failure;
}

/*
 * The cache has the source on its first line and then the list as received, so that one registry's
 * copy is never used for another. Returns nullptr if there is no valid copy.
 */
static struct registry *cache_read(const struct registry_request *request)
{
    struct registry *registry = nullptr;
    struct diagnostics ignored = {0};
    struct buffer path = {0}, bytes = {0};
    struct stat status;
    if (!cache_get_path(request->config, false, &path) &&
        stat(buffer_get_text(&path), &status) == 0 &&
        file_read(buffer_get_text(&path), 2 * TEXT_MAX_SIZE, &bytes) == 0) {
        struct span rest = buffer_get_span(&bytes);
        if (span_equal(span_cut(&rest, '\n'), span_wrap(request->config->registry.source)))
            registry = registry_new(request, rest, nullptr, &ignored);
        if (registry)
            registry->time_ms = convert_timespec_to_ms(status.st_mtim);
    }
    diagnostics_free(&ignored);
    buffer_free(&path);
    buffer_free(&bytes);
    return registry;
}

/* If the write fails and `list` `has_removals`, the outdated cache is deleted. */
static void cache_write(const struct config *config, struct span list, bool has_removals,
                        struct diagnostics *diagnostics)
{
    const struct tls_file *cache = &config->registry.cache;
    struct buffer path = {0}, bytes = {0};
    buffer_printf(&bytes, "%s\n", config->registry.source);
    buffer_append_span(&bytes, list);
    const char *failure = cache_get_path(config, true, &path);
    int error = bytes.failed || path.failed ? ENOMEM : 0;
    if (!failure && !error)
        error = file_replace(buffer_get_text(&path), buffer_get_span(&bytes));
    if (error && has_removals)
        unlink(buffer_get_text(&path));
    if (failure || error)
        diagnostics_add_warning(diagnostics, cache->path ? cache->origin : config->registry.origin,
                                "cannot write the cache %s: %s", buffer_get_text(&path),
                                failure ? failure : strerror(error));
    buffer_free(&path);
    buffer_free(&bytes);
}

/* Appends the content of the file or URL to `bytes`. Returns false after adding an error. */
static bool source_read(const struct registry_request *request, struct buffer *bytes,
                        struct diagnostics *diagnostics)
{
    const struct config *config = request->config;
    if (!config_has_registry_url(config)) {
        int error = file_read(config->registry.source, TEXT_MAX_SIZE, bytes);
        if (error)
            diagnostics_add_error(diagnostics, config->registry.origin,
                                  "cannot read the entity list %s: %s", config->registry.source,
                                  strerror(error));
        return !error;
    }
    struct client_settings settings = CLIENT_SETTINGS_DEFAULT;
    settings.tls = request->tls;
    settings.response_size = TEXT_MAX_SIZE;
    settings.resolver = config->resolver;
    settings.proxy = config->delivery.proxy;
    struct buffer reason = {0};
    bool ok = fetch_get(&settings, &config->registry.uri, FETCH_TIMEOUT, bytes, &reason);
    /* The server may require the client certificate, whose key was not read. */
    if (!ok)
        (config->tls.skips_keys ? diagnostics_add_warning : diagnostics_add_error)(
            diagnostics, config->registry.origin, "cannot fetch the entity list from %s: %s",
            config->registry.source, buffer_get_text(&reason));
    buffer_free(&reason);
    return ok;
}

/*
 * As registry_new for the source, which is read into `bytes` as often as `request` allows.
 * `diagnostics` is cleared for each read.
 */
static struct registry *registry_read(const struct registry_request *request,
                                      struct registry *previous, struct buffer *bytes,
                                      struct diagnostics *diagnostics)
{
    for (int read_count = 1;; read_count++) {
        struct registry *registry = nullptr;
        diagnostics_free(diagnostics);
        buffer_free(bytes);
        if (source_read(request, bytes, diagnostics))
            registry = registry_new(request, buffer_get_span(bytes), previous, diagnostics);
        if (registry && registry != previous && request->writes_cache)
            cache_write(request->config, buffer_get_span(bytes),
                        previous && previous->pending_removals, diagnostics);
        if (!registry || registry != previous || request->unattended || read_count == READS_MAX)
            return registry;
        registry_unref(registry);
        nanosleep(&REREAD_DELAY, nullptr);
    }
}

struct registry *registry_load(const struct registry_request *request,
                               struct diagnostics *diagnostics)
{
    bool is_url = config_has_registry_url(request->config);
    struct registry *last_good = request->previous                 ? registry_ref(request->previous)
                                 : is_url || request->writes_cache ? cache_read(request)
                                                                   : nullptr;
    if (is_url && !request->tls)
        return last_good;
    struct diagnostics found = {0};
    struct buffer bytes = {0};
    struct registry *registry = registry_read(request, last_good, &bytes, &found);
    /* An operator who reloads a bad file is told so, and the node keeps running. */
    if (registry || !last_good || request->unattended ||
        (!is_url && (request->previous ||
                     !entity_list_apply_removals(&last_good->list, buffer_get_span(&bytes))))) {
        diagnostics_append(diagnostics, &found);
    } else {
        struct span lines = buffer_get_span(&found.text), first = span_cut(&lines, '\n');
        diagnostics_add_warning(diagnostics, request->config->registry.origin,
                                "using the last good copy of the entity list (%.*s)",
                                SPAN_ARGS(first));
        registry = registry_ref(last_good);
    }
    if (registry)
        registry->is_stale = registry == last_good;
    registry_unref(last_good);
    buffer_free(&bytes);
    diagnostics_free(&found);
    return registry;
}

struct registry *registry_load_source(const char *source, struct tls_context *tls,
                                      struct diagnostics *diagnostics)
{
    struct config config = {.registry.source = source};
    const char *reason =
        strstr(source, "://") ? uri_parse_https(span_wrap(source), &config.registry.uri) : nullptr;
    if (!reason)
        return registry_load(&(struct registry_request){.config = &config, .tls = tls},
                             diagnostics);
    diagnostics_add_error(diagnostics, config.registry.origin, "the entity list %s %s", source,
                          reason);
    return nullptr;
}
