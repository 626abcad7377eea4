/* The table of keys, and suggestions for misspelled names. */
#include "config/keys.h"

#define AT(field) .offset = offsetof(struct config, field)
#define PEER_AT(field) .offset = offsetof(struct peer_settings, field)
#define RANGE(low, high) .min = (low), .max = (high)
#define KIB(count) ((uint64_t)(count) << 10)
#define MIB(count) ((uint64_t)(count) << 20)
#define GIB(count) ((uint64_t)(count) << 30)
#define HOURS(count) SECONDS((count) * 3600)
#define UP_TO_AN_HOUR RANGE(MILLISECONDS(10), HOURS(1))

static_assert(sizeof(enum tls_library) == sizeof(unsigned), "KEY_CHOICE stores an unsigned");

const struct key config_keys[] = {
    {SECTION_NODE, "role", .kind = KEY_CUSTOM, .is_keyword = true},
    {SECTION_NODE, "uri", .kind = KEY_CUSTOM},
    {SECTION_NODE, "listen", .kind = KEY_LIST},
    {SECTION_NODE, "paths", .kind = KEY_LIST},
    {SECTION_NODE, "admin", KEY_ADDRESS, AT(admin), .allows_off = true},
    {SECTION_NODE, "admin_hosts", .kind = KEY_LIST},
    {SECTION_NODE, "workers", KEY_NUMBER, AT(workers), RANGE(1, CONFIG_MAX_WORKERS)},
    {SECTION_NODE, "acknowledge", KEY_CHOICE, AT(acknowledge),
     .choices = "on-receipt after-forward when-safe"},
    {SECTION_NODE, "runtime_directory", KEY_FILE, AT(runtime_directory)},
    {SECTION_NODE, "state_directory", KEY_FILE, AT(state_directory)},
    {SECTION_NODE, "shutdown_delay", KEY_DURATION, AT(shutdown_delay), RANGE(0, HOURS(1))},
    {SECTION_NODE, "accelerate", .kind = KEY_LIST},
    {SECTION_NODE, "log_location", KEY_SWITCH, AT(log_location)},
    {SECTION_NODE, "shadow", KEY_SWITCH, AT(is_shadow)},
    {SECTION_NODE, "resolver", KEY_ADDRESS, AT(resolver), .port = 53},
    {SECTION_NODE, "nearest", .kind = KEY_CUSTOM, RANGE(0, 500000)},
    {SECTION_NODE, "timezone", .kind = KEY_CUSTOM},
    {SECTION_NODE, "namespaces", .kind = KEY_LIST},
    {SECTION_NODE, "repair", KEY_SWITCH, AT(scan.repair)},
    {SECTION_NODE, "proxy_from", .kind = KEY_LIST},

    {SECTION_TLS, "certificate", KEY_FILE, AT(tls.certificate)},
    {SECTION_TLS, "key", KEY_FILE, AT(tls.key)},
    {SECTION_TLS, "client_certificate", KEY_FILE, AT(tls.client_certificate)},
    {SECTION_TLS, "client_key", KEY_FILE, AT(tls.client_key)},
    {SECTION_TLS, "ca", KEY_FILE, AT(tls.ca)},
    {SECTION_TLS, "crl", KEY_FILE, AT(tls.crl)},
    {SECTION_TLS, "require_client_auth", KEY_SWITCH, AT(tls.require_client_auth)},
    {SECTION_TLS, "library", KEY_CHOICE, AT(tls.library), .choices = "mbedtls openssl"},
    {SECTION_TLS, "fallback_library", KEY_SWITCH, AT(tls.no_fallback), .choices = "openssl none"},

    {SECTION_REGISTRY, "source", .kind = KEY_CUSTOM},
    {SECTION_REGISTRY, "refresh", KEY_DURATION, AT(registry.refresh),
     RANGE(MILLISECONDS(100), HOURS(24))},
    {SECTION_REGISTRY, "ca", KEY_FILE, AT(registry.ca)},
    {SECTION_REGISTRY, "cache", KEY_FILE, AT(registry.cache)},

    {SECTION_DELIVERY, "deadline", KEY_DURATION, AT(delivery.deadline), UP_TO_AN_HOUR},
    {SECTION_DELIVERY, "connect_timeout", KEY_DURATION, AT(delivery.connect_timeout),
     UP_TO_AN_HOUR},
    {SECTION_DELIVERY, "response_timeout", KEY_DURATION, AT(delivery.response_timeout),
     UP_TO_AN_HOUR},
    {SECTION_DELIVERY, "idle_timeout", KEY_DURATION, AT(delivery.idle_timeout), UP_TO_AN_HOUR},
    {SECTION_DELIVERY, "probe_interval", KEY_DURATION, AT(delivery.probe_interval), UP_TO_AN_HOUR,
     .allows_off = true},
    {SECTION_DELIVERY, "hedge", KEY_DURATION, AT(delivery.hedge), UP_TO_AN_HOUR, .allows_off = true,
     .allows_auto = true},
    {SECTION_DELIVERY, "connections", KEY_COUNT, AT(delivery.connections), RANGE(1, 10000)},
    {SECTION_DELIVERY, "queue", KEY_COUNT, AT(delivery.queue), RANGE(1, 10000000)},
    {SECTION_DELIVERY, "proxy", .kind = KEY_CUSTOM},

    {SECTION_LIMITS, "body", KEY_SIZE, AT(limits.body), RANGE(KIB(1), MIB(64))},
    {SECTION_LIMITS, "headers", KEY_SIZE, AT(limits.headers), RANGE(KIB(1), MIB(1))},
    {SECTION_LIMITS, "nesting", KEY_NUMBER, AT(scan.nesting), RANGE(8, 1024)},
    {SECTION_LIMITS, "hops", KEY_NUMBER, AT(scan.hops), RANGE(2, 1024)},
    {SECTION_LIMITS, "attributes", KEY_NUMBER, AT(scan.attributes), RANGE(8, 4096)},
    {SECTION_LIMITS, "request_time", KEY_DURATION, AT(limits.request_timeout), UP_TO_AN_HOUR},
    {SECTION_LIMITS, "idle_time", KEY_DURATION, AT(limits.idle_timeout),
     RANGE(MILLISECONDS(10), HOURS(24))},
    {SECTION_LIMITS, "connections", KEY_COUNT, AT(limits.connections), RANGE(1, 1000000)},
    {SECTION_LIMITS, "handshakes", KEY_COUNT, AT(limits.handshakes), RANGE(1, 1000000)},
    {SECTION_LIMITS, "memory", KEY_SIZE, AT(limits.memory), RANGE(KIB(16), GIB(1024))},

    {SECTION_RECORDS, "age", KEY_DURATION, AT(records.age), RANGE(MILLISECONDS(100), HOURS(168))},
    {SECTION_RECORDS, "memory", KEY_SIZE, AT(records.memory), RANGE(KIB(16), GIB(1024))},
    {SECTION_RECORDS, "redis", .kind = KEY_CUSTOM, .port = 6379, .allows_off = true},
    {SECTION_RECORDS, "redis_sentinels", .kind = KEY_LIST, .port = 26379, .allows_off = true},
    {SECTION_RECORDS, "redis_name", KEY_TEXT, AT(records.redis.name)},
    {SECTION_RECORDS, "redis_user", KEY_TEXT, AT(records.redis.user)},
    {SECTION_RECORDS, "redis_ca", KEY_FILE, AT(records.redis.ca)},
    {SECTION_RECORDS, "redis_sentinel_password", KEY_TEXT, AT(records.redis.sentinel_password),
     .is_secret = true},
    {SECTION_RECORDS, "redis_password", KEY_TEXT, AT(records.redis.password), .is_secret = true},
    {SECTION_RECORDS, "redis_password_file", KEY_FILE, AT(redis_password_file)},

    {SECTION_PEER, "type", .kind = KEY_CUSTOM, .is_keyword = true},
    {SECTION_PEER, "uri", .kind = KEY_CUSTOM},
    {SECTION_PEER, "countries", .kind = KEY_LIST},
    {SECTION_PEER, "mcc", .kind = KEY_LIST},
    {SECTION_PEER, "areas", .kind = KEY_LIST},
    {SECTION_PEER, "select", .kind = KEY_LIST},
    {SECTION_PEER, "civic", .kind = KEY_LIST},
    {SECTION_PEER, "default", KEY_SWITCH, PEER_AT(is_default)},
    {SECTION_PEER, "priority", KEY_NUMBER, PEER_AT(priority), RANGE(0, 65535)},
    {SECTION_PEER, "enabled", KEY_SWITCH, PEER_AT(enabled)},
    {SECTION_PEER, "fallback", .kind = KEY_LIST},
    {SECTION_PEER, "hours", .kind = KEY_LIST},
    {SECTION_PEER, "services", .kind = KEY_LIST},
    {SECTION_PEER, "rate", KEY_COUNT, PEER_AT(rate), RANGE(1, 1000000), .allows_off = true},
    {SECTION_PEER, "ca", .kind = KEY_CUSTOM},
    {SECTION_PEER, "client_certificate", .kind = KEY_CUSTOM},
    {SECTION_PEER, "client_key", .kind = KEY_CUSTOM},
    {SECTION_PEER, "library", .kind = KEY_CUSTOM},
    {SECTION_PEER, "proxy", .kind = KEY_CUSTOM},
    {SECTION_PEER, "server_name", .kind = KEY_CUSTOM},
    {SECTION_PEER, "resume", .kind = KEY_CUSTOM},
    {SECTION_PEER, "deduplicate", KEY_SWITCH, PEER_AT(deduplicates)},
    {SECTION_PEER, "pool", KEY_SWITCH, PEER_AT(pooled)},
    {SECTION_PEER, "max_connections", KEY_COUNT, PEER_AT(max_connections), RANGE(1, 1000000)},
    {SECTION_PEER, "receipt", KEY_SWITCH, PEER_AT(any_2xx), .choices = "edr any-2xx"},
    {SECTION_PEER, "response_timeout", KEY_DURATION, PEER_AT(response_timeout), UP_TO_AN_HOUR},
    {SECTION_PEER, "delivery", KEY_CHOICE, PEER_AT(delivery), .choices = "push pull both"},
    {SECTION_PEER, "pull_group", KEY_TEXT, PEER_AT(pull_group)},
    {SECTION_PEER, "pull_timeout", KEY_DURATION, PEER_AT(pull_timeout), UP_TO_AN_HOUR,
     .allows_off = true},
    {SECTION_PEER, "format", KEY_SWITCH, PEER_AT(accepts_json), .choices = "xml json"},
    {SECTION_PEER, "capabilities", .kind = KEY_LIST},
    {0},
};

static const char *const section_names[SECTION_KIND_COUNT] = {
    "node", "tls", "registry", "delivery", "limits", "records", "peer",
};

const char *section_get_name(enum section_kind kind)
{
    return section_names[kind];
}

bool section_find(struct span name, enum section_kind *kind)
{
    for (int i = 0; i < SECTION_KIND_COUNT; i++) {
        if (span_equal_fold(name, span_wrap(section_names[i]))) {
            *kind = (enum section_kind)i;
            return true;
        }
    }
    return false;
}

const struct key *key_find(enum section_kind section, struct span name)
{
    for (const struct key *key = config_keys; key->name; key++)
        if ((section == SECTION_KIND_COUNT || key->section == section) &&
            span_equal_fold(name, span_wrap(key->name)))
            return key;
    return nullptr;
}

constexpr size_t NAME_MAX_LENGTH = 32; /* bytes; longer than any known name */

static size_t get_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Returns the edit distance from `a` to `b`: 2 to insert, delete or swap, 3 to replace. */
static size_t compute_edit_cost(struct span a, struct span b)
{
    size_t cost[NAME_MAX_LENGTH + 1][NAME_MAX_LENGTH + 1], last = 0;
    for (size_t i = 0; i <= a.length; i++) {
        for (size_t j = 0; j <= b.length; j++) {
            last = 2 * (i + j);
            if (i && j) {
                bool same = ascii_fold_case(a.data[i - 1]) == b.data[j - 1];
                last = get_min(cost[i - 1][j - 1] + (same ? 0 : 3),
                               get_min(cost[i - 1][j], cost[i][j - 1]) + 2);
            }
            if (i > 1 && j > 1 && ascii_fold_case(a.data[i - 1]) == b.data[j - 2] &&
                ascii_fold_case(a.data[i - 2]) == b.data[j - 1])
                last = get_min(last, cost[i - 2][j - 2] + 2);
            cost[i][j] = last;
        }
    }
    return last;
}

/* Returns 0 (equal) to nearly 200. A prefix ("cert") or extension ("ca_file") counts as near. */
static size_t compute_name_distance(struct span input, const char *name)
{
    struct span known = span_wrap(name);
    input.length = get_min(input.length, NAME_MAX_LENGTH);
    size_t distance = 100 * compute_edit_cost(input, known) / (input.length + known.length + 1);
    size_t shared = get_min(input.length, known.length);
    bool at_token_end = input.length > shared && strchr("_- ", input.data[shared]);
    if ((shared >= 3 || at_token_end) &&
        span_equal_fold((struct span){input.data, shared}, (struct span){name, shared}))
        distance /= 3;
    return distance;
}

const char *section_find_nearest(struct span name)
{
    const char *nearest = section_names[0];
    for (int i = 1; i < SECTION_KIND_COUNT; i++)
        if (compute_name_distance(name, section_names[i]) < compute_name_distance(name, nearest))
            nearest = section_names[i];
    return nearest;
}

const struct key *key_find_nearest(enum section_kind section, struct span name)
{
    const size_t other_section_penalty = 40; /* another section's key must be much nearer */
    const struct key *nearest = config_keys;
    size_t min_distance = SIZE_MAX;
    for (const struct key *key = config_keys; key->name; key++) {
        size_t distance = compute_name_distance(name, key->name);
        if (key->section != section && distance)
            distance += other_section_penalty;
        else if (key->section != section)
            distance = 1;
        if (distance < min_distance) {
            min_distance = distance;
            nearest = key;
        }
    }
    return nearest;
}
