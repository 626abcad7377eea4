/*
 * `pemea diff`: the changes between two configurations, and the calls that are routed differently.
 */
#include "node/diff.h"
#include "../commands.h"
#include "../errors.h"
#include "../option_values.h"
#include "base/json_writer.h"
#include "config/changes.h"
#include "messages.h"
#include "node/decide.h"

constexpr size_t NAMES_SHOWN = 20;

/* Starts an object on a new line of the open array, with `key` as its first member. */
static void json_begin_item(struct buffer *out, const char *key, const char *text)
{
    json_write_line_break(out, 2);
    json_begin_object(out, nullptr);
    json_write_string(out, key, text);
}

static void json_add_area(struct buffer *out, double km2, struct point sample)
{
    json_begin_value(out, "km2");
    buffer_printf(out, "%.6g", km2);
    json_write_double(out, "lat", sample.y);
    json_write_double(out, "lon", sample.x);
}

/* Writes the change at index `first`, merging a peer pair's areas. Returns the count consumed. */
static size_t json_add_route_change(struct buffer *out, const struct diff *diff, size_t first)
{
    static const char *const kinds[] = {[CALL_POSITION] = "place",
                                        [CALL_CIVIC] = "civic",
                                        [CALL_NETWORK] = "mcc",
                                        [CALL_UNMATCHED] = "default"};
    const struct route_change *change = &diff->changes[first];
    size_t length = change->kind == CALL_POSITION ? diff_get_pair_length(diff, first) : 1;
    json_begin_item(out, "kind", kinds[change->kind]);
    json_write_optional_string(out, "from", change->from ? change->from->name : nullptr);
    json_write_optional_string(out, "to", change->to ? change->to->name : nullptr);
    if (*change->service)
        json_write_string(out, "service", change->service);
    if (change->is_shared) {
        json_write_optional_string(out, "from_all", change->from ? change->from_text : nullptr);
        json_write_optional_string(out, "to_all", change->to ? change->to_text : nullptr);
    }
    if (change->kind == CALL_POSITION) {
        json_add_area(out, change->pair_km2, change->sample);
        json_begin_array(out, "parts");
        for (size_t i = 0; i < length; i++) {
            json_begin_item(out, "name", change[i].name);
            json_add_area(out, change[i].km2, change[i].sample);
            json_end_object(out);
        }
        json_end_array(out);
    } else if (change->kind != CALL_UNMATCHED) {
        json_write_optional_string(out, kinds[change->kind], change->name);
    }
    json_end_object(out);
    return length;
}

static void json_add_config_change(void *context, const struct config_change *change)
{
    struct buffer *out = context;
    const struct section *section = change->after ? change->after : change->before;
    json_begin_item(out, "change", change->key ? "altered" : change->after ? "added" : "removed");
    json_write_optional_string(out, "section", section_get_name(section->kind));
    if (section->name)
        json_write_optional_string(out, "peer", section->name);
    if (change->key) {
        json_write_optional_string(out, "key", change->key->name);
        const char *values[] = {change->old_value, change->new_value};
        for (size_t i = 0; i < 2; i++) { /* an empty value differs from an absent one */
            if (values[i])
                json_write_string(out, i ? "new" : "old", values[i]);
            else
                json_write_null(out, i ? "new" : "old");
        }
    }
    json_end_object(out);
}

static void diff_write(const struct generation *before, const struct generation *after,
                       const struct diff *diff, bool json, struct buffer *out)
{
    if (json) {
        json_begin_object(out, nullptr);
        json_begin_array(out, "changes");
        for (size_t i = 0; i < diff->count;)
            i += json_add_route_change(out, diff, i);
        json_end_array(out);
        json_write_line_break(out, 1);
        json_begin_array(out, "configuration");
        generations_compare(before, after, json_add_config_change, out);
        json_end_array(out);
        json_end_object(out);
        buffer_append_text(out, "\n");
        return;
    }
    if (generations_describe_keys(before, after, SIZE_MAX, out))
        buffer_append_text(out, "\n");
    diff_describe(diff, SIZE_MAX, NAMES_SHOWN, out);
    if (diff->count == 0)
        buffer_append_text(out, "No call changes hands.\n");
}

struct message_diff {
    const struct generation *generations[2];
    const int64_t *times; /* for each generation, in ms since 1970; 0 ignores hours */
    bool json, failed;
    struct message_reader reader;
    struct buffer out;
    size_t message_count, change_count;
};

static void message_diff_on_file(void *context)
{
    struct message_diff *diff = context;
    const char *peers[2] = {}, *errors[2] = {};
    for (int i = 0; i < 2; i++) {
        const struct node *node = &diff->generations[i]->node;
        struct decision decision = {.reason = REASON_BAD_MESSAGE};
        struct eds eds;
        if (message_reader_scan(&diff->reader, &diff->generations[i]->config, diff->times[i], &eds))
            node_decide(node, &(struct routing_policy){.time_ms = diff->times[i]}, &eds, &decision);
        if (diff->reader.error) {
            diff->failed = true;
            return;
        }
        if (decision.route.count)
            peers[i] = node->peers[decision.route.candidates[0].peer].name;
        else
            errors[i] = reply_get_reason_token(decision.reason);
    }
    struct buffer *out = &diff->out;
    diff->message_count++;
    if (span_equal_fold(span_wrap(peers[0]), span_wrap(peers[1])))
        return;
    diff->change_count++;
    if (diff->json) {
        json_begin_object(out, nullptr);
        json_write_string(out, "file", diff->reader.path);
        json_write_optional_string(out, "from", peers[0]);
        json_write_optional_string(out, "to", peers[1]);
        json_write_optional_string(out, "error", errors[1]);
        json_end_object(out);
    } else {
        buffer_append_printable(out, span_wrap(diff->reader.path));
        buffer_printf(out, ": %s -> %s", peers[0] ? peers[0] : errors[0],
                      peers[1] ? peers[1] : errors[1]);
    }
    buffer_append_text(out, "\n");
    diff->failed |= !flush_output(out);
}

/* Compares the messages in the null-terminated lists `paths` and `more_paths`. */
static bool message_diff_print(struct message_diff *diff, const char *const *paths,
                               char **more_paths)
{
    while (*paths || *more_paths)
        if (!message_reader_visit(&diff->reader, *paths ? *paths++ : *more_paths++,
                                  message_diff_on_file, diff))
            diff->failed = true;
    message_reader_free(&diff->reader);
    if (!diff->json)
        buffer_printf(&diff->out, "%zu of %zu messages would go elsewhere.\n", diff->change_count,
                      diff->message_count);
    return flush_output(&diff->out) && !diff->failed;
}

static bool diff_print(const struct generation *before, const struct generation *after,
                       const int64_t times[static 2], bool json)
{
    struct diff_options options = {.time_ms = times};
    struct diff diff;
    struct buffer out = {0};
    out.failed = !nodes_compare(&before->node, &after->node, options, &diff);
    if (!out.failed)
        diff_write(before, after, &diff, json, &out);
    diff_free(&diff);
    return flush_output(&out);
}

static const char usage[] =
    "Usage: pemea diff OLD NEW [--time TIME] [--json] [--messages PATH...]\n"
    "Lists the peers and settings that differ between two configurations, then the areas,\n"
    "addresses and mobile networks whose calls go first to another peer. An area comes with its\n"
    "size and a point in it. Nothing is sent, and no certificate is read.\n\n";

int command_run_diff(int argc, char **argv)
{
    struct parsed_time time;
    bool json = false, has_time = false;
    struct option_list messages = {};
    const struct option_spec specs[] = {
        {"messages", "PATH...",
         "list instead the messages in these files or directories that would go elsewhere; with "
         "--json, one line each with file, from, to and error",
         .list = &messages},
        {"time", "TIME",
         "compare at this time, such as 2026-03-29T07:30; without it, every peer counts as "
         "within its hours",
         .flag = &has_time, .parse = option_parse_time, .target = &time},
        {"json", nullptr,
         "print one object: changes, each with from, to and, for an area, km2, lat and lon; and "
         "configuration",
         .flag = &json},
        {.help = "\nExit status: 0 compared, 1 a configuration has errors or a file cannot be "
                 "read, 2 wrong usage.\n"},
        {},
    };
    struct option_parser parser = {
        "pemea diff", usage, specs, "OLD NEW", .min_operands = 2, .max_operands = INT_MAX};
    option_parser_parse_or_exit(&parser, argc, argv);
    if (parser.operand_count > 2 && !messages.count)
        option_parser_fail(&parser, "unexpected argument '%s'", parser.operands[2]);
    struct diagnostics diagnostics = {};
    struct generation *before =
        generation_load(parser.operands[0], GENERATION_ROUTES, nullptr, &diagnostics);
    struct generation *after =
        generation_load(parser.operands[1], GENERATION_ROUTES, nullptr, &diagnostics);
    flush_diagnostics(&diagnostics);
    int64_t times[2] = {};
    bool done = before && after;
    for (int i = 0; i < 2 && done && has_time; i++)
        times[i] = parsed_time_resolve(time, (i ? after : before)->node.zone);
    if (done && messages.count)
        done = message_diff_print(&(struct message_diff){{before, after}, times, .json = json},
                                  messages.items, parser.operands + 2);
    else if (done)
        done = diff_print(before, after, times, json);
    generation_unref(before);
    generation_unref(after);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
