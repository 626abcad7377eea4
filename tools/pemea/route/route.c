/* `pemea route`: where a message would go, and why. It decides with the relay's own code. */
#include <math.h>
#include <stdio.h>

#include "../commands.h"
#include "../errors.h"
#include "../option_values.h"
#include "base/json_writer.h"
#include "config/generation.h"
#include "message/preferences.h"
#include "messages.h"
#include "node/explain.h"
#include "points.h"
#include "route/resolve.h"

struct options {
    const char *config, *points;
    char **messages; /* null-terminated */
    char service[SERVICE_NAME_SIZE];
    struct coordinates point; /* --at, if `has_point` */
    struct parsed_time time;
    bool has_point, json;
};

struct router {
    const struct options *options;
    const struct generation *generation;
    struct routing_policy policy;
    struct message_reader reader;
    struct buffer out;
    bool failed;
};

/* Appends the --json result for `eds`, with `file` unless that is nullptr. */
static void json_append(struct buffer *out, const struct node *node, const char *file,
                        const struct eds *eds, const struct decision *decision)
{
    const struct location *location = &eds->location;
    const struct route_candidate *first =
        decision->route.count ? decision->route.candidates : nullptr;
    char service[SERVICE_NAME_SIZE];
    eds_get_service(eds, service);
    json_begin_object(out, nullptr);
    if (file)
        json_write_string(out, "file", file);
    json_write_optional_string(out, "peer", first ? node->peers[first->peer].name : nullptr);
    if (first)
        route_candidate_write_json(first, out);
    else
        json_write_null(out, "by");
    json_write_double(out, "lat", location->has_point ? location->latitude : (double)NAN);
    json_write_double(out, "lon", location->has_point ? location->longitude : (double)NAN);
    json_write_optional_string(out, "country", decision->route.country);
    if (location->anomaly)
        json_write_string(out, "doubt", anomaly_get_name(location->anomaly));
    if (*service)
        json_write_string(out, "service", service);
    json_write_optional_string(out, "error",
                               first ? nullptr : reply_get_reason_token(decision->reason));
    json_end_object(out);
    buffer_append_text(out, "\n");
}

/* Routes and prints `eds`, which is nullptr if it is unreadable. `file` is printed if it is set. */
static void router_print(struct router *router, const char *file, const struct eds *eds)
{
    const struct node *node = &router->generation->node;
    struct buffer *out = &router->out;
    struct decision decision = {.reason = REASON_BAD_MESSAGE};
    buffer_clear(out);
    if (eds)
        node_decide(node, &router->policy, eds, &decision);
    if (router->options->json) {
        json_append(out, node, file, eds ? eds : &(struct eds){}, &decision);
    } else if (eds) {
        buffer_append_text(out, file ? "File:     " : "");
        buffer_append_printable(out, span_wrap(file));
        buffer_append_text(out, file ? "\n" : "");
        node_explain(node, &router->policy, eds, &decision, out);
        buffer_append_text(out, file ? "\n" : "");
    }
    fputs(out->failed ? "pemea route: out of memory\n" : buffer_get_text(out),
          out->failed ? stderr : stdout);
    router->failed |= decision.route.count == 0 || out->failed;
}

static void router_on_file(void *context)
{
    struct router *router = context;
    char **operands = router->options->messages;
    const char *path = router->reader.path;
    struct eds eds;
    bool is_readable = message_reader_scan(&router->reader, &router->generation->config,
                                           router->policy.time_ms, &eds);
    router_print(router, operands[1] || strcmp(operands[0], path) != 0 ? path : nullptr,
                 is_readable ? &eds : nullptr);
}

static int router_run(struct router *router)
{
    const struct options *options = router->options;
    if (options->points)
        return points_route(&router->generation->node, &router->policy, options->service,
                            options->points);
    if (options->has_point) {
        struct eds eds =
            eds_make_for_location(make_point_location(options->point), options->service);
        router_print(router, nullptr, &eds);
    }
    for (char **path = options->messages; *path; path++)
        if (!message_reader_visit(&router->reader, *path, router_on_file, router))
            router->failed = true;
    message_reader_free(&router->reader);
    buffer_free(&router->out);
    return router->failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int run_route(const struct options *options)
{
    struct diagnostics diagnostics = {0};
    struct generation *generation =
        generation_load(options->config, GENERATION_ROUTES, nullptr, &diagnostics);
    flush_diagnostics(&diagnostics);
    if (!generation)
        return EXIT_FAILURE;
    int status = router_run(&(struct router){
        options, generation,
        .policy = {.time_ms = parsed_time_resolve(options->time, generation->node.zone)}});
    generation_unref(generation);
    return flush_output(&(struct buffer){}) ? status : EXIT_FAILURE;
}

static const char *parse_service(const struct option_spec *option, const char *value)
{
    return service_parse_setting(span_wrap(value), option->target)
               ? nullptr
               : "must be a service, such as police";
}

static const char usage[] = "Usage: pemea route -c FILE [--time TIME] [--json] MESSAGE.xml...\n"
                            "       pemea route -c FILE [--time TIME] [--json] --at LAT,LON\n"
                            "       pemea route -c FILE [--time TIME] --points FILE\n"
                            "Shows where a message would go, and why. Nothing is sent.\n\n";

int command_run_route(int argc, char **argv)
{
    struct options options = {.time = {.ms = clock_get_utc_ms(), .has_zone = true}};
    const struct option_spec specs[] = {
        {.value_name = "MESSAGE.xml",
         .help =
             "an emergencyDataSend or a bare PIDF-LO, or a directory of them; - is standard input"},
        CONFIG_OPTION(&options.config),
        {"at", "LAT,LON", "route a message from this point, such as 48.573,7.752",
         .flag = &options.has_point, .parse = option_parse_coordinates, .target = &options.point},
        {"time", "TIME",
         "route at this time, such as 2026-03-29T07:30 in the node's time zone or "
         "2026-03-29T05:30:00Z; it matters to peers with hours",
         .parse = option_parse_time, .target = &options.time},
        {"service", "NAME", "with --at or --points: the call asks for this service, such as police",
         .parse = parse_service, .target = options.service},
        {"json", nullptr,
         "print peer, by, lat, lon, country and error as one JSON line for each message, with its "
         "file if there may be several",
         .flag = &options.json},
        {"points", "FILE",
         "for each line of `latitude longitude`, print the peer's name, or - for none. With a "
         "header, the columns lat, lon and optionally radius may be anywhere in a table.",
         .string = &options.points},
        {.help = "\nExit status: 0 routed, 1 no peer takes some message or an input is bad, 2 "
                 "wrong usage.\n"},
        {},
    };
    struct option_parser parser = {"pemea route", usage, specs, .max_operands = INT_MAX};
    option_parser_parse_or_exit(&parser, argc, argv);
    options.messages = parser.operands;
    if ((parser.operand_count > 0) + (options.points != nullptr) + options.has_point != 1)
        option_parser_fail(&parser, "give messages, --at LAT,LON or --points FILE");
    if (*options.service && parser.operand_count)
        option_parser_fail(&parser, "--service is for --at or --points: a message has its own");
    if (options.points && options.json)
        option_parser_fail(&parser, "--json is for a message, not for --points");
    return run_route(&options);
}
