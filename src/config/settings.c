/* Defaults, and the checks that involve more than one key. */
#include "config/settings.h"

#include <sched.h>
#include <unistd.h>

#include "base/accelerate.h"
#include "base/quantity.h"
#include "config/directories.h"
#include "config/listen.h"
#include "config/records.h"
#include "config/value.h"
#include "message/xml/namespaces.h"

constexpr int MIN_BODIES_IN_MEMORY = 4;

static unsigned count_cpus(void)
{
    cpu_set_t allowed;
    long count = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return count < 1 ? 1 : count > CONFIG_MAX_WORKERS ? CONFIG_MAX_WORKERS : (unsigned)count;
}

static struct config make_default_config(void)
{
    const struct client_settings client = CLIENT_SETTINGS_DEFAULT;
    return (struct config){
        .workers = count_cpus(),
        .acknowledge = ACKNOWLEDGE_WHEN_SAFE,
        .registry.refresh = SECONDS(3600),
        .delivery = {.deadline = SECONDS(30),
                     .connect_timeout = client.connect_timeout,
                     .response_timeout = SECONDS(5),
                     .idle_timeout = client.idle_timeout,
                     .probe_interval = SECONDS(10),
                     .hedge = CONFIG_AUTO,
                     .connections = client.connections,
                     .queue = 10000},
        .limits = SERVER_LIMITS_DEFAULT,
        .scan = SCAN_LIMITS_DEFAULT,
        .records = {.age = SECONDS(3600), .memory = 64 << 20},
    };
}

static void read_proxy_networks(const struct document *document, struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "proxy_from");
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    struct network *networks =
        arena_allocate(document->arena, items_count(items), sizeof *networks);
    config->proxies = networks;
    for (const char *token; networks && (token = items_read_token(document, &items));) {
        if (network_parse(token, &networks[config->proxy_count]))
            config->proxy_count++;
        else
            document_add_error(
                document, items.origin,
                "proxy_from: '%s' is not an IP address or a network such as 10.0.0.0/8", token);
    }
}

static void read_accelerate(const struct document *document, struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "accelerate");
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    size_t count = items_count(items);
    config->accelerate = entry ? 0 : FAST_ALL;
    if (entry && count == 0)
        document_add_error(document, entry->origin,
                           "accelerate is empty: give all, none, or any of " FAST_PATH_NAMES);
    for (const char *token; (token = items_read_token(document, &items));) {
        unsigned paths = 0;
        if (!accelerate_parse(span_wrap(token), &paths))
            document_add_error(document, items.origin,
                               "accelerate: '%s' is not all, none, or one of " FAST_PATH_NAMES,
                               token);
        else if (count > 1 && (paths == 0 || paths == FAST_ALL))
            document_add_error(document, items.origin,
                               "accelerate: '%s' cannot be combined with other values", token);
        config->accelerate |= paths;
    }
}

static void read_namespaces(const struct document *document, struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "namespaces");
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    const char **names =
        entry ? arena_allocate(document->arena, items_count(items) + 1, sizeof *names) : nullptr;
    config->scan.namespaces = names;
    for (const char *token; names && (token = items_read_token(document, &items));) {
        const char *reason = namespace_validate(span_wrap(token));
        if (reason)
            document_add_error(document, items.origin, "namespaces: '%s' %s", token, reason);
        else if (!span_equal_fold(span_wrap(token), SPAN("none")))
            *names++ = token;
    }
}

static void read_admin_hosts(const struct document *document, struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "admin_hosts");
    struct items items = entry_get_items(entry, ITEMS_TOKENS);
    const char **hosts = arena_allocate(document->arena, items_count(items) + 1, sizeof *hosts);
    config->admin_hosts = hosts;
    for (const char *token; hosts && (token = items_read_token(document, &items));) {
        if (strpbrk(token, ":/*"))
            document_add_error(document, items.origin,
                               "admin_hosts: '%s' is not a bare host name; leave out the scheme, "
                               "port and any wildcard",
                               token);
        else if (!span_equal_fold(span_wrap(token), SPAN("none")))
            *hosts++ = token;
    }
}

static void check_admin_address(const struct document *document, const struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_NODE], "admin");
    if (!entry || config->admin.any.sa_family == AF_UNSPEC)
        return;
    if (config_listens_on(config, &config->admin))
        document_add_error(document, entry->origin, "admin is the same address as listen");
    else if (!address_is_loopback(&config->admin))
        document_add_warning(
            document, entry->origin,
            "admin is bound beyond loopback, and has no authentication: whoever reaches "
            "it sees the peers, the routes and the traffic");
}

static void read_node_section(const struct document *document, struct config *config,
                              struct node *node)
{
    const struct section *section = &document->fixed[SECTION_NODE];
    unsigned is_psp;
    node->role = ENTITY_TYPE_COUNT;
    if (entry_read_choice(document, section_require(document, section, "role"), "asp psp", &is_psp))
        node->role = is_psp ? ENTITY_PSP : ENTITY_ASP;
    node->uri_text =
        entry_read_uri(document, section_require(document, section, "uri"), &node->uri);
    if (node->uri_text)
        config->tls.name = arena_copy(document->arena, node->uri.host);
    read_proxy_networks(document, config);
    read_namespaces(document, config);
    read_accelerate(document, config);
    listen_read(document, config);
    check_admin_address(document, config);
    read_admin_hosts(document, config);
}

static void read_registry_section(const struct document *document, struct config *config)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_REGISTRY], "source");
    struct span source;
    if (!entry_read_text(document, entry, &source))
        return;
    config->registry.origin = entry->origin;
    if (memmem(source.data, source.length, "://", 3)) {
        config->registry.source = entry_read_uri(document, entry, &config->registry.uri);
        return;
    }
    config->registry.source = document_resolve_path(document, entry->origin, source);
    const struct tls_file *unused =
        config->registry.ca.path ? &config->registry.ca : &config->registry.cache;
    if (unused->path)
        document_add_warning(document, unused->origin,
                             "this has no effect: the entity list's source is a file, not a URL");
}

static void check_memory_limit(const struct document *document, const struct config *config)
{
    const struct section *section = &document->fixed[SECTION_LIMITS];
    const struct entry *entry = section_find_entry(section, "memory");
    char memory[QUANTITY_TEXT_SIZE], body[QUANTITY_TEXT_SIZE];
    if (config->limits.memory / MIN_BODIES_IN_MEMORY < config->limits.body)
        document_add_error(document, entry ? entry->origin : section->origin,
                           "memory (%s) must be at least %d times body (%s)",
                           quantity_format(QUANTITY_SIZE, config->limits.memory, memory),
                           MIN_BODIES_IN_MEMORY,
                           quantity_format(QUANTITY_SIZE, config->limits.body, body));
}

static void check_timeout(const struct document *document, const char *name, int64_t timeout,
                          int64_t deadline)
{
    const struct entry *entry = section_find_entry(&document->fixed[SECTION_DELIVERY], name);
    char text[QUANTITY_TEXT_SIZE];
    if (entry && timeout >= deadline)
        document_add_warning(document, entry->origin,
                             "%s leaves no time within the deadline (%s) to try a fallback", name,
                             quantity_format(QUANTITY_DURATION, (uint64_t)deadline, text));
}

static void apply_shadow(const struct document *document, struct config *config)
{
    document_add_warning(document,
                         section_find_entry(&document->fixed[SECTION_NODE], "shadow")->origin,
                         "shadow = yes: this node acknowledges calls and delivers none");
    config->delivery.probe_interval = 0;
}

void settings_read(const struct document *document, bool serving, struct config *config,
                   struct node *node)
{
    bool is_valid[SECTION_PEER];
    *config = make_default_config();
    for (int kind = 0; kind < SECTION_PEER; kind++)
        is_valid[kind] = section_store(document, &document->fixed[kind], config);
    read_node_section(document, config, node);
    read_registry_section(document, config);
    records_read(document, config);
    if (config->is_shadow)
        apply_shadow(document, config);
    if (serving) {
        config_check_runtime_directory(config, document->diagnostics);
        section_require(document, &document->fixed[SECTION_NODE], "listen");
        section_require(document, &document->fixed[SECTION_TLS], "certificate");
        section_require(document, &document->fixed[SECTION_TLS], "key");
        section_require(document, &document->fixed[SECTION_REGISTRY], "source");
    }
    section_check_dependency(document, &document->fixed[SECTION_TLS], "client_certificate",
                             "client_key");
    section_check_dependency(document, &document->fixed[SECTION_TLS], "client_key",
                             "client_certificate");
    if (is_valid[SECTION_LIMITS])
        check_memory_limit(document, config);
    if (is_valid[SECTION_DELIVERY]) {
        int64_t deadline = config->delivery.deadline;
        check_timeout(document, "connect_timeout", config->delivery.connect_timeout, deadline);
        check_timeout(document, "response_timeout", config->delivery.response_timeout, deadline);
    }
}
