/* `pemea peers`: writes peer sections from a boundary file and a table of codes and URIs. */
#include "../commands.h"
#include "../errors.h"
#include "base/array.h"
#include "base/option_parser.h"
#include "config/items.h"
#include "config/keys.h"
#include "csv_table.h"
#include "route/import/areas.h"

constexpr size_t CODE_MAX_LENGTH = 12; /* the limit for padding a number with zeroes */
constexpr size_t NAME_MAX_LENGTH = 127;
constexpr size_t CODES_IN_LINE = 8;
constexpr size_t MISSING_SHOWN = 10;

struct writer {
    const char *areas, *property, *type;
    struct diagnostics diagnostics;
    struct area_file *file; /* its `rules` are 1 for the features that a row selects */
    struct csv_table table;
    size_t code_column, name_column;
    json_t *peers;  /* by name in lower case: {"name", "keys": {key: value}, "codes": {code: 1}} */
    json_t *by_uri; /* the same objects */
};

#define WRITER_ERROR(writer, ...)                                                                  \
    diagnostics_add_error(&(writer)->diagnostics, (writer)->table.origin, __VA_ARGS__)

/* Returns the key that the column `index` sets, or nullptr. */
static const struct key *writer_get_column_key(const struct writer *writer, size_t index)
{
    const struct key *key = key_find(SECTION_PEER, csv_get_cell(&writer->table.header, index));
    return key && index != writer->table.uri_column && index != writer->code_column &&
                   strcmp(key->name, "areas") != 0 && strcmp(key->name, "select") != 0
               ? key
               : nullptr;
}

/* Reports each column that competes with another, or whose name is almost that of a routing key. */
static void writer_check_columns(struct writer *writer)
{
    static const char *const stems[][2] = {{"hour", "hours"},
                                           {"fallback", "fallback"},
                                           {"prio", "priority"},
                                           {"enable", "enabled"},
                                           {"disable", "enabled"}};
    const struct csv_row *header = &writer->table.header;
    for (size_t i = 0; i < header->count; i++) {
        char name[NAME_MAX_LENGTH + 1];
        span_copy(text_unquote(header->cells[i]), name, sizeof name);
        bool is_used =
            i == writer->code_column || i == writer->name_column || i == writer->table.uri_column;
        if (is_used && *name && csv_has_duplicate_column(header, i, text_unquote))
            WRITER_ERROR(writer, "two columns are named '%s'; rename or remove one", name);
        for (size_t j = 0; !is_used && !writer_get_column_key(writer, i) && j < ARRAY_LENGTH(stems);
             j++)
            if (strcasestr(name, stems[j][0]))
                WRITER_ERROR(
                    writer,
                    "the column '%s' would be ignored; name it '%s' to set that key, or remove it",
                    name, stems[j][1]);
    }
}

/*
 * Returns whether the unquoted list in the column `index` seems to go on in the next cell: that
 * alone follows a space, or the row has an extra, empty cell.
 */
static bool writer_list_overflows(const struct writer *writer, size_t index)
{
    const struct csv_row *row = &writer->table.row;
    if (index + 1 >= row->count || !row->cells[index].length || !row->cells[index + 1].length)
        return false;
    struct span list = row->cells[index];
    const char *end = list.data + list.length;
    bool is_spaced = index && end[0] == writer->table.reader.delimiter && end[1] == ' ' &&
                     list.data[-1] == end[0];
    return end[0] != '"' && (is_spaced || row->width > writer->table.width);
}

/* Chooses the columns of the codes and of the names. */
static bool writer_find_columns(struct writer *writer)
{
    const struct csv_table *table = &writer->table;
    size_t code = csv_table_find_column(table, writer->property);
    code = code == CSV_NO_COLUMN ? csv_table_find_column(table, "code") : code;
    code = code == CSV_NO_COLUMN ? table->only_other_column : code;
    size_t name = csv_table_find_column(table, "peer");
    name = name == CSV_NO_COLUMN ? csv_table_find_column(table, "name") : name;
    writer->code_column = code;
    writer->name_column = name == code ? CSV_NO_COLUMN : name;
    if (code == CSV_NO_COLUMN)
        WRITER_ERROR(writer, "which column has the codes? Name it '%s' in a header row",
                     writer->property);
    writer_check_columns(writer);
    return code != CSV_NO_COLUMN;
}

/* Marks the features whose code is `cell`, restoring leading zeroes that spreadsheets drop. */
static bool writer_select(struct writer *writer, struct span cell, struct buffer *code)
{
    struct area_file *file = writer->file;
    struct buffer found = {0};
    uint64_t number;
    size_t longest = span_parse_number(cell, UINT64_MAX / 2, &number) ? CODE_MAX_LENGTH : 0;
    struct buffer error = {0};
    for (size_t zeroes = 0; !found.length && (!zeroes || cell.length + zeroes <= longest);
         zeroes++) {
        buffer_clear(code);
        buffer_printf(code, "%.*s%.*s", (int)zeroes, "000000000000", SPAN_ARGS(cell));
        selector_find(&file->selector, &file->content, writer->property, buffer_get_text(code),
                      &found);
    }
    if (!found.length) {
        buffer_clear(code);
        buffer_append_span(code, cell);
    }
    buffer_clear(&found);
    bool is_valid = area_file_select(file, writer->property, buffer_get_text(code), &found, &error);
    for (uint32_t i = 0; i < ARRAY_COUNT(uint32_t, found); i++)
        file->rules[ARRAY_ITEMS(uint32_t, found)[i]] = 1;
    if (!is_valid)
        WRITER_ERROR(writer, "%s", buffer_get_text(&error));
    buffer_free(&found);
    buffer_free(&error);
    return is_valid;
}

static bool text_has_any(struct span text, const char *bytes)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] < ' ' || text.data[i] == 0x7F || strchr(bytes, text.data[i]))
            return true;
    return false;
}

/* Returns the peer `name`, added if it is missing and `may_add`; otherwise nullptr. */
static json_t *writer_find_peer(struct writer *writer, struct span name, bool may_add)
{
    char key[NAME_MAX_LENGTH + 1];
    span_copy(name, key, sizeof key);
    for (char *at = key; *at; at++)
        *at = ascii_fold_case(*at);
    if (may_add && !json_object_get(writer->peers, key))
        json_object_set_new(
            writer->peers, key,
            json_pack("{s:s%, s:{}, s:{}}", "name", name.data, name.length, "keys", "codes"));
    return json_object_get(writer->peers, key);
}

/* Returns the row's peer. The default name is `host`, or `host`-`code` if that is in use. */
static json_t *writer_get_row_peer(struct writer *writer, struct span uri_text, struct span host,
                                   const char *code)
{
    struct span given = csv_table_get_cell(&writer->table, writer->name_column);
    json_t *peer = json_object_getn(writer->by_uri, uri_text.data, uri_text.length);
    if (peer && given.length == 0)
        return peer;
    struct buffer name = {0};
    buffer_append_span(&name, given.length ? given : host);
    if (given.length == 0 && writer_find_peer(writer, host, false))
        buffer_printf(&name, "-%s", code);
    peer = nullptr;
    if (name.length > NAME_MAX_LENGTH || text_has_any(buffer_get_span(&name), "[];#\""))
        WRITER_ERROR(writer, "'%s' cannot name a peer: use at most %zu bytes, without []\";#",
                     buffer_get_text(&name), NAME_MAX_LENGTH);
    else if (!(peer = writer_find_peer(writer, buffer_get_span(&name), true)) ||
             json_object_setn(writer->by_uri, uri_text.data, uri_text.length, peer) != 0)
        WRITER_ERROR(writer, "out of memory");
    buffer_free(&name);
    return peer;
}

static void writer_set_key(struct writer *writer, json_t *peer, const char *key, struct span value)
{
    json_t *keys = json_object_get(peer, "keys");
    const char *before = json_string_value(json_object_get(keys, key));
    if (value.length == 0)
        return;
    if (text_has_any(value, "\""))
        WRITER_ERROR(writer, "%s holds a quote, a line end or another control character", key);
    else if (before && !span_equal(span_wrap(before), value))
        WRITER_ERROR(writer, "peer '%s' has %s = %s in a row above, and %.*s here",
                     json_string_value(json_object_get(peer, "name")), key, before,
                     SPAN_ARGS(value));
    else if (json_object_set_new(keys, key, json_stringn(value.data, value.length)) != 0)
        WRITER_ERROR(writer, "out of memory");
}

static void writer_add_row(struct writer *writer)
{
    const struct csv_table *table = &writer->table;
    struct span uri_text = csv_table_get_cell(table, table->uri_column);
    struct span cell = csv_table_get_cell(table, writer->code_column);
    struct buffer code = {0};
    struct uri uri;
    json_t *peer = nullptr;
    const char *error = uri_parse_https(uri_text, &uri);
    if (cell.length == 0 || uri_text.length == 0)
        WRITER_ERROR(writer, "the row has no %s", cell.length ? "uri" : "code");
    else if (error)
        WRITER_ERROR(writer, "uri '%.*s' %s", SPAN_ARGS(uri_text), error);
    else if (text_has_any(cell, "\""))
        WRITER_ERROR(writer, "the code holds a quote, a line end or another control character");
    else if (writer_select(writer, cell, &code))
        peer = writer_get_row_peer(writer, uri_text, uri.host, buffer_get_text(&code));
    if (peer &&
        json_object_set(json_object_get(peer, "codes"), buffer_get_text(&code), json_true()))
        WRITER_ERROR(writer, "out of memory");
    if (peer)
        writer_set_key(writer, peer, "uri", uri_text);
    for (size_t i = 0; peer && i < table->header.count; i++) {
        const struct key *key = writer_get_column_key(writer, i);
        if (key && key->kind == KEY_LIST && writer_list_overflows(writer, i))
            WRITER_ERROR(
                writer,
                "'%.*s' could be part of %s or the next cell; put the value of %s in quotes",
                SPAN_ARGS(table->row.cells[i + 1]), key->name, key->name);
        else if (key)
            writer_set_key(writer, peer, key->name, csv_table_get_cell(table, i));
    }
    buffer_free(&code);
}

static void writer_report_missing(struct writer *writer)
{
    const struct geojson *content = &writer->file->content;
    struct buffer names = {0};
    size_t count = 0;
    for (uint32_t i = 0; i < ARRAY_COUNT(struct feature, content->features); i++) {
        const struct feature *feature = &ARRAY_ITEMS(struct feature, content->features)[i];
        if (writer->file->rules[i] || !feature->polygon_count || count++ >= MISSING_SHOWN)
            continue;
        const char *code =
            json_string_value(json_object_get(feature->properties, writer->property));
        const char *name = feature_get_name(feature);
        buffer_append_text(&names, count > 1 ? ", " : "");
        if (code || name)
            buffer_printf(&names, "%.20s%s%.50s", code ? code : "", code && name ? " " : "",
                          name ? name : "");
        else
            buffer_printf(&names, "line %u", feature->line);
    }
    if (count)
        diagnostics_add_warning(&writer->diagnostics, (struct origin){writer->table.origin.file, 0},
                                "no row names %zu of the areas in %s: %s%s", count, writer->areas,
                                buffer_get_text(&names), count > MISSING_SHOWN ? ", ..." : "");
    buffer_free(&names);
}

/* Appends `text`, quoted if it has one of the `special` bytes or starts with an apostrophe. */
static void append_value(struct buffer *out, const char *text, const char *special)
{
    const char *quote = strpbrk(text, special) || text[0] == '\'' ? "\"" : "";
    buffer_printf(out, "%s%s%s", quote, text, quote);
}

static void append_peer(const struct writer *writer, json_t *peer, struct buffer *out)
{
    json_t *keys = json_object_get(peer, "keys"), *codes = json_object_get(peer, "codes");
    buffer_printf(out, "%s[peer %s]\n", out->length ? "\n" : "",
                  json_string_value(json_object_get(peer, "name")));
    if (!json_object_get(keys, "type"))
        buffer_printf(out, "type = %s\n", writer->type);
    for (void *at = json_object_iter(keys); at; at = json_object_iter_next(keys, at)) {
        buffer_printf(out, "%s = ", json_object_iter_key(at));
        append_value(out, json_string_value(json_object_iter_value(at)), ";#$");
        buffer_append_text(out, "\n");
    }
    buffer_append_text(out, "areas = ");
    append_value(out, writer->areas, " ,;#$");
    buffer_printf(out, "\nselect = %s=", writer->property);
    size_t count = 0;
    for (void *at = json_object_iter(codes); at; at = json_object_iter_next(codes, at), count++) {
        buffer_append_text(out, count == 0 ? "" : count % CODES_IN_LINE ? ", " : ",\n    ");
        append_value(out, json_object_iter_key(at), " ,;#$=:[");
    }
    buffer_append_text(out, "\n");
}

static bool writer_run(struct writer *writer, const char *table_path)
{
    struct area_file *files = nullptr;
    struct buffer out = {0};
    writer->file = area_files_open(&files, writer->areas, (struct origin){0}, &writer->diagnostics);
    if (csv_table_open(&writer->table, table_path, &writer->diagnostics) && writer->file &&
        writer_find_columns(writer))
        while (csv_table_read_row(&writer->table))
            writer_add_row(writer);
    if (writer->file && !writer->diagnostics.error_count) {
        writer_report_missing(writer);
        for (void *at = json_object_iter(writer->peers); at;
             at = json_object_iter_next(writer->peers, at))
            append_peer(writer, json_object_iter_value(at), &out);
    }
    bool done = !writer->diagnostics.error_count && flush_output(&out);
    flush_diagnostics(&writer->diagnostics);
    csv_table_free(&writer->table);
    area_files_free(files);
    return done;
}

static const char usage[] =
    "Usage: pemea peers --areas FILE [--select PROPERTY] [--type TYPE] TABLE.csv\n"
    "Prints a [peer] section for each centre in a table, with the areas that it serves. Save it\n"
    "as a file, and name that in the configuration with `include = FILE`.\n\n";

int command_run_peers(int argc, char **argv)
{
    struct writer writer = {.property = "code", .type = "PSAP"};
    const struct option_spec specs[] = {
        {.value_name = "TABLE.csv",
         .help = "a row for each area, with the columns code and uri; - is standard input. The "
                 "column `name` names the peer, and one such as priority or fallback sets that "
                 "key. Rows with the same name, or else the same uri, make one peer."},
        {"areas", "FILE",
         "the GeoJSON boundary file. Its path is printed as given, and will be read relative to "
         "the saved file.",
         .required = true, .string = &writer.areas},
        {"select", "PROPERTY", "the features' property that holds the codes (default: code)",
         .string = &writer.property},
        {"type", "TYPE", "PSAP (the default), PSP or ASP", .string = &writer.type,
         .choice = &(unsigned){}, .choices = (const char *const[]){"PSAP", "PSP", "ASP", nullptr}},
        {.help = "\nExit status: 0 written, 1 an input is bad and nothing was written, 2 wrong "
                 "usage.\n"},
        {},
    };
    struct option_parser parser = {"pemea peers",    usage, specs, "TABLE.csv", .min_operands = 1,
                                   .max_operands = 1};
    option_parser_parse_or_exit(&parser, argc, argv);
    if (text_has_any(span_wrap(writer.areas), "\""))
        option_parser_fail(&parser, "--areas '%s' must not contain \" or a control character",
                           writer.areas);
    if (text_has_any(span_wrap(writer.property), "\"=;#"))
        option_parser_fail(&parser, "--select '%s' must not contain \"=;# or a control character",
                           writer.property);
    writer.peers = json_object();
    writer.by_uri = json_object();
    bool done = writer_run(&writer, parser.operands[0]);
    json_decref(writer.peers);
    json_decref(writer.by_uri);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
