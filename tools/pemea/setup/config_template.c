/* The text of the initial configuration and entity list, and the commands that test them. */
#include "config_template.h"

#include <stdio.h>

#include "authority.h"
#include "io/address.h"

/* For each role: the sender, the receiver of calls from France, and then any others. */
static const struct neighbour {
    enum entity_type role, type;
    const char *name;
    unsigned port;
    const char *rule; /* nullptr: listed, but not a peer */
    const char *comment;
} neighbours[] = {
    {ENTITY_PSP, ENTITY_AP, "app", 8441, "", "An app provider that this PSP sponsors."},
    {ENTITY_PSP, ENTITY_PSAP, "psap", 8442, "countries = FR\n",
     "An emergency centre that this PSP serves. Rules: countries, areas, civic, mcc."},
    {ENTITY_PSP, ENTITY_ASP, "upstream", 8444, "default = yes\n",
     "Calls from anywhere else go to an ASP."},
    {ENTITY_ASP, ENTITY_PSP, "origin", 8441, nullptr, nullptr},
    {ENTITY_ASP, ENTITY_PSP, "france", 8442, "countries = FR\n",
     "A PSP and the places it serves. Rules: countries, areas, civic, mcc, default."},
    {0},
};

static void append_config(const struct config_template *config, struct buffer *out)
{
    bool is_local = host_is_loopback(config->uri.host);
    buffer_printf(out,
                  "; Every key is described in pemead.conf(5). Paths are relative to this file.\n"
                  "\n[node]\n"
                  "role = %s\n"
                  "uri = %s\n"
                  "listen = %s:%u\n"
                  "; The status page, /metrics, /healthz and /readyz, over plain HTTP.\n"
                  ";admin = 127.0.0.1:9112\n"
                  "\n[tls]\n"
                  "certificate = %.*s.pem\n"
                  "key = %.*s.key\n"
                  "; Whom to trust. Without it: the system's trust store.\n"
                  "%sca = ca.pem\n"
                  "\n[registry]\n"
                  "; The entity list: a file or an https URL.\n"
                  "source = entities.csv\n",
                  config->role == ENTITY_PSP ? "psp" : "asp", config->uri_text,
                  is_local ? "127.0.0.1" : "0.0.0.0", config->uri.port, SPAN_ARGS(config->uri.host),
                  SPAN_ARGS(config->uri.host), config->test_certificates ? "" : ";");
    for (const struct neighbour *at = neighbours; at->name; at++)
        if (at->role == config->role && at->rule)
            buffer_printf(out,
                          "\n; %s\n[peer %s]\ntype = %s\nuri = https://%s.localhost:%u/pemea/\n%s",
                          at->comment, at->name, entity_type_get_name(at->type), at->name, at->port,
                          at->rule);
}

bool config_template_add_files(const struct config_template *config, struct file_set *file_set)
{
    append_config(config, file_set_add(file_set, SPAN("pemead"), ".conf", 0644));

    struct buffer *list = file_set_add(file_set, SPAN("entities"), ".csv", 0644), hosts = {0};
    buffer_printf(list, "id,type,domain\nself,%s,%.*s\n", entity_type_get_name(config->role),
                  SPAN_ARGS(config->uri.host));
    buffer_append_span(&hosts, config->uri.host);
    bool ok = true;
    for (const struct neighbour *at = neighbours; at->name; at++) {
        if (at->role != config->role)
            continue;
        char host[URI_HOST_SIZE];
        snprintf(host, sizeof host, "%s.localhost", at->name);
        buffer_printf(list, "%s,%s,%s\n", at->name, entity_type_get_name(at->type), host);
        buffer_printf(&hosts, ",%s", host);
        if (span_equal_fold(span_wrap(host), config->uri.host)) {
            fprintf(stderr, "pemea init: %s is an example neighbour; choose another host\n", host);
            ok = false;
        }
    }
    list->failed |= hosts.failed;
    if (ok && config->test_certificates)
        ok = authority_issue(file_set, buffer_get_span(&hosts));
    buffer_free(&hosts);
    return ok;
}

static void print_cd_command(const char *directory)
{
    fputs("  cd '", stdout);
    for (; *directory; directory++)
        printf(*directory == '\'' ? "'\\%c'" : "%c", *directory);
    puts("'");
}

static void print_test_call_commands(const struct config_template *config)
{
    const struct neighbour *sender = &neighbours[0], *receiver = &neighbours[1];
    printf("\nIn that directory, in two more terminals, start an emergency centre and call it:\n"
           "  pemea psap --psp %.*s --listen 127.0.0.1:%u \\\n"
           "      --certificate %s.localhost.pem --ca ca.pem --entities entities.csv\n"
           "  pemea send %s --caller +33639980112 --at 48.8584,2.2945 \\\n"
           "      --certificate %s.localhost.pem --ca ca.pem --entities entities.csv\n",
           SPAN_ARGS(config->uri.host), receiver->port, receiver->name, config->uri_text,
           sender->name);
}

void config_template_print_steps(const struct config_template *config, const char *directory)
{
    if (config->test_certificates)
        puts("\nThe certificates are for tests only. Next:");
    else
        printf("\nPut this node's certificate (with its intermediates) in %.*s.pem and its key in\n"
               "%.*s.key, and replace the example peers and entities with your own. Then:\n",
               SPAN_ARGS(config->uri.host), SPAN_ARGS(config->uri.host));
    if (strcmp(directory, ".") != 0)
        print_cd_command(directory);
    puts("  pemea check -c pemead.conf\n"
         "  echo 48.8584 2.2945 | pemea route -c pemead.conf --points -\n"
         "  pemead -c pemead.conf");
    if (config->test_certificates && config->role == ENTITY_PSP)
        print_test_call_commands(config);
}
