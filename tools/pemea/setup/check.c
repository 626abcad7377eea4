/* `pemea check`: loads all that pemead would, binds nothing, and prints every diagnostic. */
#include <stdio.h>

#include "../commands.h"
#include "../option_values.h"
#include "base/utc.h"
#include "config/generation.h"
#include "config/listen.h"
#include "config/records.h"
#include "node/gap.h"
#include "store/store.h"

static const char *get_plural_suffix(size_t count)
{
    return count == 1 ? "" : "s";
}

static void print_summary(const char *path, const struct generation *generation, unsigned warnings)
{
    const struct node *node = &generation->node;
    struct buffer listen = {0};
    char expiry[UTC_LENGTH + 1];
    size_t domains = node->entities ? entities_count(node->entities) : 0;
    config_format_listen(&generation->config, &listen);
    int64_t server = tls_context_get_period(generation->tls, false).until;
    int64_t client = tls_context_get_period(generation->tls, true).until;
    utc_format(1000 * (client && client < server ? client : server), expiry);

    if (warnings)
        printf("%s is usable, with %u warning%s\n", path, warnings, get_plural_suffix(warnings));
    else
        printf("%s is OK\n", path);
    printf("  %s %s, listening on %s\n", entity_type_get_name(node->role), node->uri_text,
           buffer_get_text(&listen));
    buffer_free(&listen);
    printf("  %zu peer%s, %zu domain%s in the entity list, certificate valid until %.10s\n",
           node->peer_count, get_plural_suffix(node->peer_count), domains,
           get_plural_suffix(domains), expiry);
    for (size_t i = 0; i < node->service_count; i++)
        printf("%s%s%s", i ? ", " : "  services: ", node->services[i],
               i + 1 == node->service_count ? "\n" : "");
}

static int check_config(const char *path, bool strict, bool skips_keys)
{
    struct diagnostics diagnostics = {0};
    struct generation *generation = generation_load(
        path, skips_keys ? GENERATION_NO_KEYS : GENERATION_CHECK, nullptr, &diagnostics);
    if (generation)
        node_report_holes(&generation->node, &diagnostics);
    bool skips_redis =
        generation && skips_keys &&
        (generation->config.redis_password_file.path || generation->config.records.redis.ca.path);
    struct store *store = generation && !skips_redis
                              ? store_open(&generation->config.records, &diagnostics)
                              : nullptr;
    if (store) /* a failure is counted in `diagnostics` */
        (void)generation_check_store(generation, store, REDIS_CHECK_STRICT, &diagnostics);
    store_close(store);
    fputs(buffer_get_text(&diagnostics.text), stderr);
    if (generation && !diagnostics.error_count)
        print_summary(path, generation, diagnostics.warning_count);
    if (skips_keys && !diagnostics.error_count)
        printf("  not checked: the private keys%s\n",
               skips_redis ? ", and Redis, which needs a key or redis_password_file" : "");
    bool failed = diagnostics.error_count || (strict && diagnostics.warning_count);
    generation_unref(generation);
    diagnostics_free(&diagnostics);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const char usage[] =
    "Usage: pemea check -c FILE\n"
    "Loads the configuration and every file that it names, as pemead would, but binds nothing.\n"
    "Prints each diagnostic to standard error as `file:line: message`, and a summary if there is\n"
    "no error.\n\n";

int command_run_check(int argc, char **argv)
{
    const char *path = nullptr;
    bool strict = false, skips_keys = false;
    const struct option_spec specs[] = {
        CONFIG_OPTION(&path),
        {"strict", nullptr, "fail on warnings too", .flag = &strict},
        {"no-keys", nullptr, "read no private key and no redis_password_file", .flag = &skips_keys},
        {.help = "\nExit status: 0 pemead would start, 1 it would not, 2 wrong usage.\n"},
        {},
    };
    struct option_parser parser = {"pemea check", usage, specs, .max_operands = 0};
    option_parser_parse_or_exit(&parser, argc, argv);
    return check_config(path, strict, skips_keys);
}
