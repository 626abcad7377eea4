/* Reads the addresses of Redis and its Sentinels, and its password file. */
#include "config/records.h"

#include "base/file.h"
#include "config/text.h"
#include "config/value.h"

constexpr size_t PASSWORD_FILE_MAX_SIZE = 4096;

static bool read_endpoint(const struct document *document, const struct entry *entry,
                          struct origin origin, struct span text, struct redis_endpoint *endpoint)
{
    uint16_t port = entry->key->port;
    if (redis_endpoint_parse(text, port, endpoint))
        return true;
    /* The message does not quote `text`, since a URL may contain a password. */
    document_add_error(
        document, origin,
        "%s: write a host name or an IP address, with a port if that is not %u, such as "
        "10.0.0.5:%u or [::1]:%u",
        entry->key->name, port, port, port);
    return false;
}

static void read_sentinels(const struct document *document, const struct entry *entry,
                           struct redis_settings *redis)
{
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    for (const char *token; (token = items_read_token(document, &items));) {
        if (redis->sentinel_count == REDIS_MAX_SENTINELS) {
            document_add_error(document, items.origin, "redis_sentinels: list at most %d",
                               REDIS_MAX_SENTINELS);
            return;
        }
        redis->sentinel_count += read_endpoint(document, entry, items.origin, span_wrap(token),
                                               &redis->sentinels[redis->sentinel_count]);
    }
}

/* Reports that the key `name` requires `needed`, if it is set and not `is_satisfied`. */
static void check_dependency(const struct document *document, const char *name, bool is_satisfied,
                             const char *needed)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_RECORDS], name);
    if (entry && !is_satisfied)
        document_add_error(document, entry->origin, "%s needs the key %s too", name, needed);
}

void records_read(const struct document *document, struct config *config)
{
    const struct section *section = &document->fixed[SECTION_RECORDS];
    const struct entry *primary = section_find_entry(section, "redis");
    const struct entry *sentinels = section_find_entry(section, "redis_sentinels");
    struct redis_settings *redis = &config->records.redis;
    redis->origin = section->origin;
    redis->resolver = config->resolver;
    if (primary && !entry_is_off(primary))
        read_endpoint(document, primary, primary->origin, text_unquote(primary->value),
                      &redis->primary);
    if (sentinels && !entry_is_off(sentinels))
        read_sentinels(document, sentinels, redis);
    if (redis->primary.host[0] && sentinels && redis->sentinel_count)
        document_add_error(document, sentinels->origin,
                           "redis_sentinels and redis are mutually exclusive: remove one of them");
    if (redis->password && config->redis_password_file.path)
        document_add_error(
            document, config->redis_password_file.origin,
            "redis_password_file and redis_password are mutually exclusive: remove one of them");

    check_dependency(document, "redis_sentinels", redis->name || !redis->sentinel_count,
                     "'redis_name'");
    check_dependency(document, "redis_name", sentinels, "'redis_sentinels'");
    check_dependency(document, "redis_sentinel_password", sentinels, "'redis_sentinels'");
    check_dependency(document, "redis_password", primary || sentinels, "'redis'");
    check_dependency(document, "redis_password_file", primary || sentinels, "'redis'");
    check_dependency(document, "redis_user", primary || sentinels, "'redis'");
    check_dependency(document, "redis_ca", primary || sentinels, "'redis'");
}

void records_read_password(const struct document *document, struct config *config)
{
    const struct tls_file *file = &config->redis_password_file;
    struct buffer bytes = {}, text = {};
    unsigned guessed_line;
    if (!file->path || !redis_is_configured(&config->records.redis))
        return;
    int error = file_read(file->path, PASSWORD_FILE_MAX_SIZE, &bytes);
    if (error) {
        document_add_error(document, file->origin, "redis_password_file: cannot read %s: %s",
                           file->path, strerror(error));
    } else if (text_decode(buffer_get_span(&bytes), file->path, &text, &guessed_line,
                           document->diagnostics)) {
        struct span password = span_trim(buffer_get_span(&text));
        if (password.length == 0 || memchr(password.data, '\n', password.length))
            document_add_error(document, file->origin,
                               "redis_password_file: %s must have one line, the password",
                               file->path);
        config->records.redis.password = arena_copy(document->arena, password);
    }
    buffer_free(&bytes);
    buffer_free(&text);
}
