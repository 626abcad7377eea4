/* `pemea ctl`: sets an override on a running node, reloads it, or lists its peers or calls. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "../commands.h"
#include "../option_values.h"
#include "base/array.h"
#include "base/buffer.h"
#include "base/clock.h"
#include "base/json_writer.h"
#include "ctl_node.h"

static const struct subcommand {
    const char *name, *operands;
    int operand_count;
    bool creates_override; /* --from, --for and --force apply */
    int64_t timeout;
} subcommands[] = {
    {"peers", "no peer's name", 0, false, SECONDS(15)},
    {"calls", "no peer's name", 0, false, SECONDS(15)},
    {"disable", "one peer's name", 1, true, SECONDS(30)},
    {"divert", "two peers' names", 2, true, SECONDS(30)},
    {"enable", "one peer's name", 1, false, SECONDS(30)},
    {"reload", "no peer's name", 0, false, SECONDS(300)},
};

struct options {
    const char *config;
    const struct subcommand *subcommand;
    char **operands;
    int64_t duration; /* microseconds; 0 if the override does not expire */
    struct parsed_time start;
    bool is_scheduled, force, json;
};

constexpr uint64_t DURATION_MAX = SECONDS(366 * 86400);

/* Parses a time, or a delay with a unit: a bare 0200 is more probably a time than 200 seconds. */
static const char *option_parse_start(const struct option_spec *option, const char *value)
{
    struct parsed_time *start = option->target;
    uint64_t delay;
    if (utc_parse_lenient(span_wrap(value), start))
        return nullptr;
    if (!option_parse_duration(value, &delay) || delay > DURATION_MAX ||
        !isalpha((unsigned char)value[strlen(value) - 1]))
        return "must be an ISO 8601 date or time, such as 2026-03-29T07:30 or "
               "2026-03-29T05:30:00Z, or a delay of up to 366d, such as 2h";
    *start = (struct parsed_time){clock_get_utc_ms() + (int64_t)delay / 1000, .has_zone = true};
    return nullptr;
}

static void write_command(const struct options *options, struct buffer *out)
{
    static const char *const keys[] = {"peer", "target"};
    int64_t start_ms = options->is_scheduled ? options->start.ms : clock_get_utc_ms();
    json_write_string(out, "command", options->subcommand->name);
    for (int i = 0; i < options->subcommand->operand_count && i < 2; i++) {
        char name[256]; /* longer than any peer's name */
        span_copy(span_wrap(options->operands[i]), name, sizeof name);
        json_write_string(out, keys[i], name);
    }
    if (options->is_scheduled)
        json_write_int(out, "from", start_ms);
    if (options->duration)
        json_write_int(out, "until", start_ms + options->duration / 1000);
}

static void write_request(const struct options *options, struct buffer *out)
{
    const char *login = getenv("SUDO_USER");
    json_begin_object(out, nullptr);
    json_write_bool(out, "force", options->force);
    json_write_string(out, "login", login ? login : getlogin());
    if (options->is_scheduled) {
        json_write_string(out, "command", "schedule");
        json_write_bool(out, "is_local_time", !options->start.has_zone);
        json_begin_object(out, "override");
    }
    write_command(options, out);
    if (options->is_scheduled)
        json_end_object(out);
    json_end_object(out);
}

/* Approximates the terminal width of `text` as one column for each code point. */
static size_t get_text_width(const char *text)
{
    size_t width = 0;
    for (; *text; text++)
        width += ((uint8_t)*text & 0xC0) != 0x80;
    return width;
}

static void append_cell(struct buffer *out, const char *text, size_t width)
{
    buffer_append_printable(out, span_wrap(text));
    buffer_printf(out, "%*s", (int)(width + 2 - get_text_width(text)), "");
}

/* Returns the width of the column with `heading` for the member `key` of `rows`. */
static size_t get_column_width(const json_t *rows, const char *key, const char *heading)
{
    size_t width = strlen(heading);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        size_t cell_width = get_text_width(control_get_string(json_array_get(rows, i), key));
        width = cell_width > width ? cell_width : width;
    }
    return width;
}

static void calls_tabulate(const json_t *calls, struct buffer *out)
{
    size_t seq_width = get_column_width(calls, "msgSeq", "MSGSEQ"),
           peer_width = get_column_width(calls, "peer", "PEER");
    append_cell(out, "MSGSEQ", seq_width);
    append_cell(out, "PEER", peer_width);
    buffer_append_text(out, "     AGE  STATE   CAUSE\n");
    for (size_t i = 0; i < json_array_size(calls); i++) {
        const json_t *call = json_array_get(calls, i);
        const char *reason = control_get_string(call, "cause");
        append_cell(out, control_get_string(call, "msgSeq"), seq_width);
        append_cell(out, control_get_string(call, "peer"), peer_width);
        buffer_printf(out, "%7.1fs  %s%s", json_number_value(json_object_get(call, "age")),
                      json_object_get(call, "id") ? "stored" : "queued", *reason ? "  " : "");
        buffer_append_printable(out, span_wrap(reason));
        buffer_append_text(out, "\n");
    }
}

static void peers_tabulate(const json_t *peers, struct buffer *out)
{
    size_t width = get_column_width(peers, "name", "PEER");
    append_cell(out, "PEER", width);
    buffer_append_text(out, "TYPE  STATE       QUEUED  DELIVERED  FAILED  CAUSE\n");
    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *peer = json_array_get(peers, i);
        const char *reason = control_get_string(peer, "cause");
        char columns[128];
        snprintf(columns, sizeof columns, "%-4.4s  %-10.10s  %6lld  %9lld  %6lld%s",
                 control_get_string(peer, "type"), control_get_string(peer, "state"),
                 json_integer_value(json_object_get(peer, "queued")),
                 json_integer_value(json_object_get(peer, "delivered")),
                 json_integer_value(json_object_get(peer, "failed_attempts")), *reason ? "  " : "");
        append_cell(out, control_get_string(peer, "name"), width);
        buffer_append_printable(out, span_wrap(columns));
        buffer_append_printable(out, span_wrap(reason));
        buffer_append_text(out, "\n");
    }
}

static void write_json(const char *key, json_t *rows, struct buffer *out)
{
    json_t *document = json_pack("{sO}", key, rows);
    char *text = document ? json_dumps(document,
                                       JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12))
                          : nullptr;
    buffer_printf(out, "%s\n", text ? text : "");
    out->failed |= !text;
    free(text);
    json_decref(document);
}

static void append_lines(struct buffer *out, const char *text)
{
    for (struct span rest = span_wrap(text); rest.length;) {
        buffer_append_printable(out, span_cut(&rest, '\n'));
        buffer_append_text(out, "\n");
    }
}

static bool response_has_flag(const struct control_response *response, const char *key)
{
    return json_is_true(json_object_get(response->json, key));
}

/* The `text` of a response with `peers` holds warnings, which go to standard error. */
static void format_peers(const struct options *options, const json_t *response, struct buffer *out)
{
    struct buffer warnings = {0};
    append_lines(&warnings, control_get_string(response, "text"));
    fputs(buffer_get_text(&warnings), stderr);
    buffer_free(&warnings);
    if (options->json)
        write_json("peers", json_object_get(response, "peers"), out);
    else
        peers_tabulate(json_object_get(response, "peers"), out);
}

static int compare_calls_by_age(const void *left, const void *right)
{
    double first = json_number_value(json_object_get(*(json_t *const *)left, "age")),
           second = json_number_value(json_object_get(*(json_t *const *)right, "age"));
    return (first < second) - (first > second);
}

/* Merges the calls of all processes, oldest first. Each lists the same stored calls. */
static void format_calls(const struct options *options, const struct control_responses *responses,
                         struct buffer *out, struct buffer *errors)
{
    json_t *ids = json_object(), *calls = json_array();
    struct buffer list = {0};
    for (size_t i = 0; i < responses->count; i++) {
        const json_t *response = responses->list[i].json, *own = json_object_get(response, "calls");
        if (*control_get_string(response, "incomplete")) {
            buffer_append_text(errors, "pemea ctl: the list is incomplete: ");
            append_lines(errors, control_get_string(response, "incomplete"));
        }
        for (size_t at = 0; at < json_array_size(own); at++) {
            json_t *call = json_array_get(own, at);
            const char *id = control_get_string(call, "id");
            if (!*id || !json_object_get(ids, id))
                buffer_append(&list, (const void *)&call, sizeof(json_t *));
            out->failed |= json_object_set(ids, id, call) != 0;
        }
    }
    if (list.length)
        qsort(list.data, ARRAY_COUNT(json_t *, list), sizeof(json_t *), compare_calls_by_age);
    for (size_t i = 0; i < ARRAY_COUNT(json_t *, list); i++)
        out->failed |= json_array_append(calls, ARRAY_ITEMS(json_t *, list)[i]) != 0;
    out->failed |= list.failed;
    if (options->json)
        write_json("calls", calls, out);
    else
        calls_tabulate(calls, out);
    buffer_free(&list);
    json_decref(ids);
    json_decref(calls);
}

/* Except for its calls, the response of a draining process counts only if none is serving. */
static bool format_responses(const struct options *options,
                             const struct control_responses *responses, struct buffer *out,
                             struct buffer *errors)
{
    size_t serving = 0;
    for (size_t i = 0; i < responses->count; i++)
        serving += !response_has_flag(&responses->list[i], "draining");
    for (size_t i = 0; i < responses->count; i++) {
        const struct control_response *response = &responses->list[i];
        if (serving && response_has_flag(response, "draining"))
            continue;
        if (!response_has_flag(response, "ok")) {
            buffer_append_text(errors, "pemea ctl: ");
            if (serving > 1 || !response->json)
                buffer_printf(errors, "process %ld: ", (long)response->from.pid);
            append_lines(errors, response->json ? control_get_string(response->json, "text")
                                                : "no response; it may still execute the command");
        } else if (out->length) {
            continue;
        } else if (json_object_get(response->json, "peers")) {
            format_peers(options, response->json, out);
        } else if (json_object_get(response->json, "calls")) {
            format_calls(options, responses, out, errors);
        } else {
            append_lines(out, control_get_string(response->json, "text"));
        }
    }
    if (!responses->count)
        buffer_printf(errors, "pemea ctl: no pemead is running with %s on this machine\n",
                      options->config);
    return !errors->length && !errors->failed && !out->failed;
}

static int run_subcommand(const struct options *options)
{
    struct buffer request = {0}, out = {0}, errors = {0};
    write_request(options, &request);
    struct control_responses responses =
        node_send_request(options->config, buffer_get_text(&request), options->subcommand->timeout);
    bool ok = format_responses(options, &responses, &out, &errors);
    fputs(buffer_get_text(&out), stdout);
    fputs(out.failed ? "pemea ctl: out of memory\n" : buffer_get_text(&errors), stderr);
    control_responses_free(&responses);
    buffer_free(&request);
    buffer_free(&out);
    buffer_free(&errors);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const char usage[] =
    "Usage: pemea ctl -c FILE peers [--json]\n"
    "       pemea ctl -c FILE calls [--json]\n"
    "       pemea ctl -c FILE disable PEER [--from TIME] [--for TIME] [--force]\n"
    "       pemea ctl -c FILE divert PEER TARGET [--from TIME] [--for TIME]\n"
    "       pemea ctl -c FILE enable PEER\n"
    "       pemea ctl -c FILE reload\n"
    "Controls the pemead that runs with FILE on this machine. Run it as root or as pemead's user.\n"
    "Overrides also apply to queued calls. They survive a restart, and with Redis they reach "
    "every\n"
    "node of the cluster.\n\n";

int command_run_ctl(int argc, char **argv)
{
    struct options options = {};
    const struct option_spec specs[] = {
        {nullptr, "peers", .help = "list the peers, each with its state and the reason"},
        {nullptr, "calls", .help = "list the calls that are queued, or stored and not pulled"},
        {nullptr, "disable", .help = "send PEER no calls; its fallbacks get them"},
        {nullptr, "divert", .help = "send PEER's calls to the peer TARGET"},
        {nullptr, "enable", .help = "undo either, and cancel those that are scheduled"},
        {nullptr, "reload", .help = "reload the files, and print the changes or the errors"},
        CONFIG_OPTION(&options.config),
        {"from", "TIME", "start the override at this time, such as 2026-03-29T02:00+01, or in 2h",
         .flag = &options.is_scheduled, .parse = option_parse_start, .target = &options.start},
        {"for", "TIME", "end the override this long after its start, such as 30m or 2h",
         .duration = &options.duration, .min = MILLISECONDS(1), .max = DURATION_MAX},
        {"force", nullptr, "disable the last route to an area, whose calls are then refused",
         .flag = &options.force},
        {"json", nullptr, "print the peers or calls as one JSON object", .flag = &options.json},
        {.help = "\nExit status: 0 done, 1 refused or no node is running, 2 wrong usage.\n"},
        {},
    };
    struct option_parser parser = {"pemea ctl",
                                   usage,
                                   specs,
                                   "peers, calls, disable, divert, enable or reload",
                                   .min_operands = 1,
                                   .max_operands = INT_MAX};
    option_parser_parse_or_exit(&parser, argc, argv);
    const char *name = parser.operands[0];
    for (size_t i = 0; i < ARRAY_LENGTH(subcommands); i++)
        if (strcmp(name, subcommands[i].name) == 0)
            options.subcommand = &subcommands[i];
    if (!options.subcommand)
        option_parser_fail(&parser, "unknown command '%s'; expected %s", name,
                           parser.operand_names);
    options.operands = parser.operands + 1;
    if (parser.operand_count - 1 != options.subcommand->operand_count)
        option_parser_fail(&parser, "%s takes %s", name, options.subcommand->operands);
    if (!options.subcommand->creates_override &&
        (options.is_scheduled || options.duration || options.force))
        option_parser_fail(&parser, "%s takes no --from, --for or --force", name);
    if (options.json && options.subcommand > &subcommands[1])
        option_parser_fail(&parser, "%s takes no --json", name);
    return run_subcommand(&options);
}
