/*
 * The history is a list of entries, each of FIELD_COUNT strings that end with a NUL. It may hold
 * Redis's passwords, so it is kept only on a tmpfs. One copy is in the node's runtime directory.
 * The other is under the default one, in a file that no key but the node's host selects.
 */
#include "config/store_history.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/duration.h"
#include "base/file.h"
#include "config/directories.h"
#include "config/document.h"
#include "store/local/relocation.h"

constexpr size_t HISTORY_SIZE_MAX = 256 << 10;
constexpr size_t COPY_COUNT = 2;
constexpr size_t FILE_PATH_SIZE = PATH_MAX + 32;
/* A former Redis is read for this long, or for [records] age if that is longer. */
constexpr int64_t REDIS_RETENTION_MIN = SECONDS(3600);

enum field {
    FIELD_UNTIL_MS, /* since 1970; empty if the store was current */
    FIELD_KIND,     /* "runtime", "state" or "redis" */
    FIELD_ADDRESS,  /* a directory; or the primary, or with FIELD_NAME the Sentinels */
    FIELD_NAME,     /* the primary's name; or the runtime directory of a state directory */
    FIELD_USER,
    FIELD_PASSWORD,
    FIELD_SENTINEL_PASSWORD,
    FIELD_CA,
    FIELD_COUNT
};

struct history_entry {
    const char *fields[FIELD_COUNT]; /* nullptr if empty */
};

/* Removes the first entry of `text` into `entry`. Returns false if no whole one is there. */
static bool entry_parse_next(struct span *text, struct history_entry *entry)
{
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        if (!text->length || !memchr(text->data, '\0', text->length))
            return false;
        struct span field = span_cut(text, '\0');
        entry->fields[i] = field.length ? field.data : nullptr;
    }
    return entry->fields[FIELD_KIND] && entry->fields[FIELD_ADDRESS];
}

static bool entry_has_kind(const struct history_entry *entry, const char *kind)
{
    return strcmp(entry->fields[FIELD_KIND], kind) == 0;
}

/* Appends `entry` to `history` and returns true, unless that has the same store. */
static bool history_add(struct buffer *history, struct history_entry entry)
{
    struct history_entry other;
    for (struct span rest = buffer_get_span(history); entry_parse_next(&rest, &other);)
        if (entry_has_kind(&other, entry.fields[FIELD_KIND]) &&
            strcmp(other.fields[FIELD_ADDRESS], entry.fields[FIELD_ADDRESS]) == 0 &&
            span_equal(span_wrap(other.fields[FIELD_NAME]), span_wrap(entry.fields[FIELD_NAME])))
            return false;
    for (size_t i = 0; i < FIELD_COUNT; i++)
        buffer_printf(history, "%s%c", entry.fields[i] ? entry.fields[i] : "", '\0');
    return true;
}

static void history_add_current(struct buffer *history, const struct config *config)
{
    const struct redis_settings *redis = &config->records.redis;
    char runtime[PATH_MAX], text[PATH_MAX];
    struct buffer servers = {};
    config_get_runtime_directory(config, runtime);
    history_add(history, (struct history_entry){{nullptr, "runtime", runtime}});
    config_get_state_directory(config, text);
    history_add(history, (struct history_entry){{nullptr, "state", text, runtime}});
    for (size_t i = 0; i < redis->sentinel_count + (redis->primary.host[0] != '\0'); i++) {
        endpoint_format(redis->sentinel_count ? &redis->sentinels[i] : &redis->primary, text);
        buffer_printf(&servers, "%s ", text);
    }
    /* The stored calls in a shadow's Redis are not its own. */
    if (servers.length && !config->is_shadow)
        history_add(history, (struct history_entry){{nullptr, "redis", buffer_get_text(&servers),
                                                     redis->sentinel_count ? redis->name : nullptr,
                                                     redis->user, redis->password,
                                                     redis->sentinel_password, redis->ca.path}});
    buffer_free(&servers);
}

static struct redis_settings entry_get_redis(const struct history_entry *entry)
{
    const char *const *fields = entry->fields;
    struct redis_settings redis = {.name = fields[FIELD_NAME],
                                   .user = fields[FIELD_USER],
                                   .password = fields[FIELD_PASSWORD],
                                   .sentinel_password = fields[FIELD_SENTINEL_PASSWORD],
                                   .ca.path = fields[FIELD_CA]};
    struct redis_endpoint endpoint;
    for (struct span rest = span_wrap(fields[FIELD_ADDRESS]);
         redis.sentinel_count < REDIS_MAX_SENTINELS &&
         redis_endpoint_parse(span_cut(&rest, ' '), 0, &endpoint);)
        *(redis.name ? &redis.sentinels[redis.sentinel_count++] : &redis.primary) = endpoint;
    return redis;
}

/* See relocation_read_identity. The path is empty if the file is gone. */
static struct buffer generation_get_identity(const struct generation *generation)
{
    char file[PATH_MAX];
    struct buffer identity = {};
    buffer_printf(&identity, "%s%c%.*s",
                  realpath(generation_get_document(generation)->path, file) ? file : "", '\0',
                  SPAN_ARGS(generation->node.uri.host));
    return identity;
}

/* Returns whether `directory` is the runtime directory of `config`, by any name. */
static bool directory_is_current(const char *directory, const struct config *config)
{
    char path[PATH_MAX];
    struct stat given, current;
    config_get_runtime_directory(config, path);
    return stat(path, &current) == 0 && stat(directory, &given) == 0 &&
           given.st_dev == current.st_dev && given.st_ino == current.st_ino;
}

/* Returns whether this node has left the runtime `directory`, and no other has used it since. */
static bool directory_is_former(const char *directory, const struct generation *generation)
{
    struct buffer identity = generation_get_identity(generation);
    bool is_former = !directory_is_current(directory, &generation->config) &&
                     relocation_has_identity(directory, buffer_get_span(&identity));
    buffer_free(&identity);
    return is_former;
}

/* Adds the former runtime `directory` to `store`, if it has a store. Returns whether it has. */
static bool directory_open_store(const char *directory, const struct generation *generation,
                                 struct store *store)
{
    char path[FILE_PATH_SIZE];
    if (!directory_is_former(directory, generation))
        return false;
    /* Without `store`, its entries are being saved in the current copies. */
    snprintf(path, sizeof path, "%s/history", directory);
    if (!store && !generation->config.is_shadow)
        unlink(path);
    snprintf(path, sizeof path, "%s/data.mdb", directory);
    bool exists = access(path, F_OK) == 0;
    if (exists && store)
        store_add_former(store, directory, nullptr, NEVER);
    return exists;
}

/* Adds the former store `entry` to `store`, if it may still have calls. Returns whether it may. */
static bool entry_open_store(const struct history_entry *entry, const struct generation *generation,
                             struct store *store)
{
    uint64_t until_ms = 0;
    if (entry_has_kind(entry, "runtime"))
        return directory_open_store(entry->fields[FIELD_ADDRESS], generation, store);
    struct redis_settings redis = entry_get_redis(entry);
    if (!entry_has_kind(entry, "redis") ||
        !span_parse_number(span_wrap(entry->fields[FIELD_UNTIL_MS]), INT64_MAX / 2000, &until_ms) ||
        (int64_t)until_ms < clock_get_utc_ms())
        return false;
    if (!store || redis_settings_share_data(&redis, &generation->config.records.redis))
        return true;
    redis.resolver = generation->config.resolver;
    redis.tls = redis.ca.path ? generation_load_tls_with_ca(generation, redis.ca) : nullptr;
    if (redis.tls || !redis.ca.path)
        store_add_former(store, nullptr, &redis,
                         clock_get_now() + MILLISECONDS((int64_t)until_ms - clock_get_utc_ms()));
    tls_context_unref(redis.tls);
    return true;
}

/*
 * Moves the file of overrides from the state directory `entry`, unless the current one has such a
 * file. It is only copied by a shadow, or from a process that still runs on another address.
 */
static void state_move_overrides(const struct history_entry *entry,
                                 const struct generation *generation)
{
    const struct config *config = &generation->config;
    const char *former = entry->fields[FIELD_ADDRESS], *runtime = entry->fields[FIELD_NAME];
    if (!runtime ||
        !(directory_is_current(runtime, config) || directory_is_former(runtime, generation)))
        return;
    bool is_unused = !config->is_shadow &&
                     (directory_is_current(runtime, config) || !relocation_is_in_use(runtime));
    char directory[PATH_MAX], from[FILE_PATH_SIZE], to[FILE_PATH_SIZE];
    struct buffer text = {};
    int fd;
    config_get_state_directory(config, directory);
    snprintf(from, sizeof from, "%s/overrides", former);
    snprintf(to, sizeof to, "%s/overrides", directory);
    if (access(to, F_OK) != 0 && file_read(from, SIZE_MAX / 2, &text) == 0 &&
        !directory_open_private(directory, false, &fd)) {
        close(fd);
        if (file_replace(to, buffer_get_span(&text)) == 0 && is_unused)
            unlink(from);
    }
    buffer_free(&text);
}

/* Writes the path of copy `index` to `path`, and creates its directory. False if it is unusable. */
static bool history_get_path(const struct generation *generation, size_t index,
                             char path[static FILE_PATH_SIZE])
{
    char file[PATH_MAX] = "";
    int fd;
    if (index == 0)
        config_get_history_directory(path);
    else
        config_get_runtime_directory(&generation->config, path);
    if ((index == 0 && !realpath(generation_get_document(generation)->path, file)) ||
        directory_open_private(path, true, &fd))
        return false;
    close(fd);
    snprintf(path + strlen(path), FILE_PATH_SIZE - strlen(path),
             index == 0 ? "/%08" PRIx32 "%08" PRIx32 : "/history", span_hash_fold(span_wrap(file)),
             span_hash_fold(generation->node.uri.host));
    return true;
}

/* Returns whether the last node in the runtime directory had another file and another host. */
static bool generation_replaces_other_node(const struct generation *generation)
{
    char directory[PATH_MAX];
    config_get_runtime_directory(&generation->config, directory);
    struct buffer own = generation_get_identity(generation),
                  last = relocation_read_identity(directory);
    struct span host = buffer_get_span(&last);
    bool is_other = host.length &&
                    !span_equal(span_cut(&host, '\0'), span_wrap(buffer_get_text(&own))) &&
                    !span_equal_fold(host, generation->node.uri.host);
    buffer_free(&own);
    buffer_free(&last);
    return is_other;
}

/* Returns the current stores and then the former ones, which it adds to `store` unless nullptr. */
static struct buffer history_read(const struct generation *generation, struct store *store)
{
    struct buffer history = {}, seen = {}, text = {};
    struct history_entry entry;
    char path[FILE_PATH_SIZE], until_ms[24];
    snprintf(until_ms, sizeof until_ms, "%" PRId64,
             clock_get_utc_ms() +
                 time_get_max(generation->config.records.age, REDIS_RETENTION_MIN) / 1000);
    history_add_current(&history, &generation->config);
    history_add_current(&seen, &generation->config);
    for (size_t i = 0; i < COPY_COUNT; i++) {
        buffer_clear(&text);
        if (history_get_path(generation, i, path) &&
            (i == 0 || !generation_replaces_other_node(generation)))
            file_read(path, HISTORY_SIZE_MAX, &text);
        /* This precedes the opening of a former store, which would make it seem to be in use. */
        for (struct span rest = buffer_get_span(&text); store && entry_parse_next(&rest, &entry);)
            if (entry_has_kind(&entry, "state"))
                state_move_overrides(&entry, generation);
        for (struct span rest = buffer_get_span(&text); entry_parse_next(&rest, &entry);) {
            if (!entry.fields[FIELD_UNTIL_MS])
                entry.fields[FIELD_UNTIL_MS] = until_ms;
            if (history_add(&seen, entry) && entry_open_store(&entry, generation, store))
                history_add(&history, entry);
        }
    }
    buffer_free(&seen);
    buffer_free(&text);
    return history;
}

void store_history_restore(const struct generation *generation, struct store *store)
{
    struct buffer history = history_read(generation, store);
    buffer_free(&history);
}

void store_history_save(const struct generation *generation)
{
    char path[FILE_PATH_SIZE];
    struct buffer history = history_read(generation, nullptr);
    for (size_t i = 0; i < COPY_COUNT && !history.failed; i++)
        if (history_get_path(generation, i, path))
            (void)file_replace(path, buffer_get_span(&history));
    config_get_runtime_directory(&generation->config, path);
    struct buffer identity = generation_get_identity(generation);
    /* A shadow leaves the calls in the directory to the node that stored them. */
    if (!generation->config.is_shadow || relocation_has_identity(path, SPAN("")))
        relocation_write_identity(path, buffer_get_span(&identity));
    buffer_free(&identity);
    buffer_free(&history);
}
