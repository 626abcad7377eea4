/*
 * Parses the configuration's lines with inih. In its default build, inih truncates lines at 200
 * bytes and section names at 50, treats every indented line as a continuation and reports only one
 * error. So it receives each line's start, unindented, and values come from the line itself.
 */
#include "config/document.h"

#include <errno.h>
#include <ini.h>
#include <sys/stat.h>

#include "base/array.h"
#include "base/file.h"
#include "base/match.h"
#include "config/comments.h"
#include "config/include.h"
#include "config/items.h"
#include "config/text.h"

constexpr size_t LINE_START_SIZE = 128;
constexpr int PEER_NAME_MAX_LENGTH = 127;
constexpr int PEERS_MAX = 20000;
constexpr unsigned INCLUDE_MAX_DEPTH = 8;
constexpr size_t INCLUDE_MAX_FILES = 25000;

/* State shared by the parsers of the main file and its included files. */
struct progress {
    struct section **peers_end;
    size_t files, bytes;
    bool has_section, over_limit;
};

/* The parser state for one file. */
struct parser {
    struct document *document;
    struct progress *progress;
    const struct parser *includer; /* nullptr for the main file */
    struct stat file;
    struct origin origin;
    struct buffer expanded;
    struct span line;        /* in `expanded`: trimmed, without its comment */
    struct section *section; /* nullptr before the first section, and in a rejected one */
    bool has_section;

    /* The latest entry, if it is a list that the next lines may continue. */
    struct entry *list;
    struct buffer list_value;
    size_t list_indent;
    unsigned list_line;
};

const struct entry *section_find_entry(const struct section *section, const char *name)
{
    const struct entry *entry = section->entries;
    while (entry && strcmp(entry->key->name, name) != 0)
        entry = entry->next;
    return entry;
}

const struct entry *section_require(const struct document *document, const struct section *section,
                                    const char *name)
{
    const struct entry *entry = section_find_entry(section, name);
    struct origin origin = {section->origin.file, section->origin.line ? section->origin.line : 1};
    if (!entry)
        document_add_error(document, origin, "[%s%s%s] needs the key '%s'",
                           section_get_name(section->kind), section->name ? " " : "",
                           section->name ? section->name : "", name);
    return entry;
}

/* Consumes and returns the first token of `rest`, which ends at any byte of `stops`. */
static struct span cut_token(struct span *rest, const char *stops)
{
    size_t length = 0;
    while (length < rest->length && !strchr(stops, rest->data[length]))
        length++;
    struct span token = {rest->data, length};
    *rest = span_trim(span_skip_bytes(*rest, length));
    return token;
}

/* Returns `earlier` as "line 3", followed by its file if that is not the current one. */
static const char *parser_describe_origin(const struct parser *parser, struct origin earlier)
{
    struct buffer text = {0};
    buffer_printf(&text, "line %u", earlier.line);
    if (earlier.file != parser->origin.file)
        buffer_printf(&text, " of %s%s", earlier.file,
                      strcmp(earlier.file, parser->origin.file) ? "" : ", which is included twice");
    const char *copy = arena_copy(parser->document->arena, buffer_get_span(&text));
    buffer_free(&text);
    return copy;
}

static bool peer_name_is_valid(struct span name)
{
    for (size_t i = 0; i < name.length; i++)
        if ((uint8_t)name.data[i] < ' ' || name.data[i] == 0x7F)
            return false;
    return name.length && name.length <= PEER_NAME_MAX_LENGTH && !span_equal(name, SPAN("-"));
}

static struct section *parser_add_peer(struct parser *parser, struct span name)
{
    struct document *document = parser->document;
    if (!peer_name_is_valid(name)) {
        document_add_error(document, parser->origin,
                           "a peer needs a name of at most %d bytes, as in [peer france]",
                           PEER_NAME_MAX_LENGTH);
        return nullptr;
    }
    if (document->peer_count == PEERS_MAX) {
        document_add_error(document, parser->origin, "more than %d peers", PEERS_MAX);
        return nullptr;
    }
    for (const struct section *other = document->peers; other; other = other->next) {
        if (span_equal_fold(name, span_wrap(other->name))) {
            document_add_error(document, parser->origin,
                               "duplicate section: [peer %s] is already on %s", other->name,
                               parser_describe_origin(parser, other->origin));
            break;
        }
    }
    struct section *peer = arena_allocate(document->arena, 1, sizeof *peer);
    if (!peer)
        return nullptr;
    *peer = (struct section){
        .kind = SECTION_PEER, .name = arena_copy(document->arena, name), .origin = parser->origin};
    *parser->progress->peers_end = peer;
    parser->progress->peers_end = &peer->next;
    document->peer_count++;
    return peer;
}

static struct section *parser_open_section(struct parser *parser)
{
    struct document *document = parser->document;
    struct span after = parser->line;
    span_cut(&after, '[');
    struct span title = span_trim(span_cut(&after, ']')), name = title;
    after = span_trim(after);
    if (parser->line.data + parser->line.length == title.data + title.length)
        document_add_error(document, parser->origin, "the section's name lacks its ']'");
    else if (after.length && after.data[0] != ';' && after.data[0] != '#')
        document_add_error(document, parser->origin,
                           "text follows the section's name; start a new line");

    enum section_kind kind;
    bool known = section_find(cut_token(&name, " \t"), &kind);
    if (known && kind == SECTION_PEER)
        return parser_add_peer(parser, text_unquote(name));
    if (!known || name.length) {
        const char *nearest = section_find_nearest(title);
        document_add_error(document, parser->origin, "unknown section [%.*s]; did you mean [%s%s]?",
                           SPAN_ARGS(title), nearest,
                           strcmp(nearest, section_get_name(SECTION_PEER)) == 0 ? " NAME" : "");
        return nullptr;
    }
    if (document->fixed[kind].origin.line == 0)
        document->fixed[kind].origin = parser->origin;
    return &document->fixed[kind];
}

static void parser_report_unknown_key(const struct parser *parser, const char *name)
{
    enum section_kind kind = parser->section->kind;
    const struct key *nearest = key_find_nearest(kind, span_wrap(name));
    if (nearest->section == kind)
        document_add_error(parser->document, parser->origin,
                           "unknown key '%s' in [%s]; did you mean '%s'?", name,
                           section_get_name(kind), nearest->name);
    else
        document_add_error(parser->document, parser->origin,
                           "unknown key '%s' in [%s]; did you mean '%s' in [%s]?", name,
                           section_get_name(kind), nearest->name,
                           section_get_name(nearest->section));
}

static void parser_add_entry(struct parser *parser, const struct key *key, struct span value)
{
    struct document *document = parser->document;
    struct entry **end = &parser->section->entries;
    while (*end && (*end)->key != key)
        end = &(*end)->next;
    if (*end && span_equal((*end)->value, value)) {
        document_add_warning(document, parser->origin, "duplicate key: '%s' repeats %s", key->name,
                             parser_describe_origin(parser, (*end)->origin));
    } else if (*end) {
        document_add_error(document, parser->origin,
                           "duplicate key: '%s' has another value on %s; keep one%s", key->name,
                           parser_describe_origin(parser, (*end)->origin),
                           key->kind == KEY_LIST ? ", or join the lists" : "");
    } else if ((*end = arena_allocate(document->arena, 1, sizeof **end))) {
        **end = (struct entry){nullptr, key, span_wrap(arena_copy(document->arena, value)),
                               .origin = parser->origin};
        parser->list = key->kind == KEY_LIST ? *end : nullptr;
        parser->list_line = parser->origin.line;
    }
}

/* inih's handler. */
static int parser_on_pair(void *context, const char *, const char *name, const char *)
{
    struct parser *parser = context;
    if (!parser->section) {
        if (!parser->has_section)
            document_add_error(
                parser->document, parser->origin,
                "'%s' appears before any section; did you mean it for [%s]?", name,
                section_get_name(key_find_nearest(SECTION_NODE, span_wrap(name))->section));
        return true;
    }
    const struct key *key = key_find(parser->section->kind, text_unquote(span_wrap(name)));
    struct span rest = parser->line;
    cut_token(&rest, "=:");
    if (!key)
        parser_report_unknown_key(parser, name);
    else if (rest.length)
        parser_add_entry(parser, key, span_trim(span_skip_bytes(rest, 1)));
    return true;
}

/* Returns whether the line continues the list above it, rather than being a key or section. */
static bool parser_is_continuation(const struct parser *parser, size_t indent)
{
    struct span rest = parser->line;
    struct span token = cut_token(&rest, " \t=:");
    return parser->list && indent > parser->list_indent && parser->line.data[0] != '[' &&
           !(rest.length && rest.data[0] == '=') && !key_find(SECTION_KIND_COUNT, token);
}

static void parser_extend_list(struct parser *parser)
{
    if (parser->list_value.length == 0)
        buffer_append_span(&parser->list_value, parser->list->value);
    for (; parser->list_line < parser->origin.line; parser->list_line++)
        buffer_append_text(&parser->list_value, "\n");
    buffer_append_span(&parser->list_value, parser->line);
}

/* Keeps the ';' comment of `line`, if the line has items of a list, for comments_check. */
static void parser_keep_comment(struct parser *parser, struct span line)
{
    struct arena *arena = parser->document->arena;
    struct span content = text_strip_comment(line), rest = span_skip_bytes(line, content.length);
    if (!parser->list || !span_trim(content).length || !span_starts_with(rest, SPAN(";")))
        return;
    struct entry *comment = arena_allocate(arena, 1, sizeof *comment);
    if (!comment)
        return;
    *comment = (struct entry){parser->list->comments, parser->list->key,
                              span_wrap(arena_copy(arena, span_trim(span_skip_bytes(rest, 1)))),
                              .origin = parser->origin};
    parser->list->comments = comment;
}

static void parser_end_list(struct parser *parser)
{
    struct arena *arena = parser->document->arena;
    arena->failed |= parser->list_value.failed;
    if (parser->list && parser->list_value.length)
        parser->list->value = span_wrap(arena_copy(arena, buffer_get_span(&parser->list_value)));
    buffer_clear(&parser->list_value);
    parser->list = nullptr;
}

static void parser_read_file(struct parser *parser, struct span bytes);

/* Returns nullptr if `file` may be included here, or else the reason. */
static const char *parser_check_include(const struct parser *parser, const struct stat *file)
{
    unsigned depth = 0;
    if (S_ISDIR(file->st_mode))
        return "it is a directory; name its files, as in peers/*.conf";
    if (!S_ISREG(file->st_mode))
        return "it is not a regular file";
    for (const struct parser *at = parser; at; at = at->includer, depth++)
        if (at->file.st_dev == file->st_dev && at->file.st_ino == file->st_ino)
            return "it would include itself";
    if (depth > INCLUDE_MAX_DEPTH)
        return "includes are nested more than 8 deep";
    parser->progress->over_limit = ++parser->progress->files > INCLUDE_MAX_FILES;
    return parser->progress->over_limit ? "more than 25000 files are included" : nullptr;
}

static void parser_read_included_file(const struct parser *parser, const char *path)
{
    struct progress *progress = parser->progress;
    struct parser inner = {.document = parser->document,
                           .progress = progress,
                           .includer = parser,
                           .origin = {path, 0}};
    struct buffer bytes = {0};
    const char *reason =
        stat(path, &inner.file) != 0 ? strerror(errno) : parser_check_include(parser, &inner.file);
    int error = reason ? 0 : file_read(path, TEXT_MAX_SIZE - progress->bytes, &bytes);
    progress->over_limit |= error == EFBIG;
    if (error)
        reason = error == EFBIG ? "the files are larger than 16 MiB in all" : strerror(error);
    if (reason)
        document_add_error(parser->document, parser->origin, "cannot include %s: %s", path, reason);
    else
        parser_read_file(&inner, buffer_get_span(&bytes));
    buffer_free(&bytes);
}

/* Handles "include = PATTERN", whose '=' is optional. Returns false for any other line. */
static bool parser_handle_include(const struct parser *parser)
{
    struct span rest = parser->line;
    if (!span_equal_fold(cut_token(&rest, " \t=:"), SPAN("include")))
        return false;
    if (rest.length && strchr("=:", rest.data[0]))
        rest = span_trim(span_skip_bytes(rest, 1));
    rest = text_unquote(rest);
    struct buffer paths = {0};
    if (rest.length)
        include_expand(parser->document, parser->origin, rest, &paths);
    else
        document_add_error(parser->document, parser->origin,
                           "include needs a file or a pattern, as in include = peers/*.conf");
    parser->document->arena->failed |= paths.failed;
    for (size_t i = 0; i < ARRAY_COUNT(const char *, paths) && !parser->progress->over_limit; i++)
        parser_read_included_file(parser, ARRAY_ITEMS(const char *, paths)[i]);
    buffer_free(&paths);
    return true;
}

/* Sets parser->line to `content` with its variables expanded. */
static void parser_expand_line(struct parser *parser, struct span content)
{
    struct document *document = parser->document;
    struct buffer names = {0};
    buffer_clear(&parser->expanded);
    text_expand_variables(content, &parser->expanded, &names, parser->origin,
                          document->diagnostics);
    const char *text = buffer_get_text(&parser->expanded);
    parser->line = span_trim(buffer_get_span(&parser->expanded));
    if (names.length && (strstr(text, "://") || strchr(text, '@')) &&
        !match_pattern("^\"?uri[^?@]*$", text, true)) {
        buffer_append_span(&names, document->secret_variables);
        document->secret_variables =
            span_wrap(arena_copy(document->arena, buffer_get_span(&names)));
    }
    document->arena->failed |= parser->expanded.failed || names.failed;
    buffer_free(&names);
}

static void parser_read_line(struct parser *parser, struct span line)
{
    struct span content = span_trim(text_strip_comment(line));
    size_t indent = (size_t)(content.data - line.data);
    parser_expand_line(parser, content);
    if (parser->line.length == 0)
        return;
    if (parser_is_continuation(parser, indent)) {
        parser_extend_list(parser);
        return;
    }
    parser_end_list(parser);
    parser->list_indent = indent;
    if (parser->line.data[0] == '[') {
        parser->section = parser_open_section(parser);
        parser->has_section = parser->progress->has_section = true;
        return;
    }
    if (parser_handle_include(parser))
        return;
    char start[LINE_START_SIZE];
    span_copy(parser->line, start, sizeof start);
    /* The message does not quote the line, which may contain a password. */
    if (ini_parse_string(start, parser_on_pair, parser) != 0)
        document_add_error(parser->document, parser->origin,
                           "expected 'key = value', a [section], or a comment after ';' or '#'");
}

static void parser_read_file(struct parser *parser, struct span bytes)
{
    struct diagnostics *diagnostics = parser->document->diagnostics;
    const char *path = parser->origin.file;
    struct buffer text = {0};
    unsigned guessed_line;
    parser->progress->bytes += bytes.length;
    if (text_decode(bytes, path, &text, &guessed_line, diagnostics)) {
        if (guessed_line)
            diagnostics_add_warning(diagnostics, (struct origin){path, guessed_line},
                                    "not UTF-8, so read as windows-1252; save the file as UTF-8");
        for (struct span rest = buffer_get_span(&text); rest.length;) {
            parser->origin.line++;
            struct span line = span_cut(&rest, '\n');
            parser_read_line(parser, line);
            parser_keep_comment(parser, line);
        }
        parser_end_list(parser);
        if (!parser->includer && !parser->progress->has_section)
            diagnostics_add_error(
                diagnostics, (struct origin){path, 1},
                "the file is empty or has no section; `pemea init` writes a template");
    }
    buffer_free(&parser->list_value);
    buffer_free(&parser->expanded);
    buffer_free(&text);
}

bool document_read(struct document *document, struct span bytes)
{
    struct progress progress = {.peers_end = &document->peers};
    struct parser parser = {
        .document = document, .progress = &progress, .origin = {document->path, 0}};
    for (int kind = 0; kind < SECTION_PEER; kind++)
        document->fixed[kind] =
            (struct section){.kind = (enum section_kind)kind, .origin = parser.origin};
    stat(document->path, &parser.file);
    parser_read_file(&parser, bytes);
    comments_check(document);
    return progress.has_section;
}

const char *document_resolve_path(const struct document *document, struct origin origin,
                                  struct span path)
{
    const char *slash = strrchr(origin.file, '/');
    struct buffer whole = {0};
    if (slash && !(path.length && path.data[0] == '/'))
        buffer_append(&whole, origin.file, (size_t)(slash - origin.file) + 1);
    else if (span_equal(path, SPAN("-"))) /* a file, not standard input */
        buffer_append_text(&whole, "./");
    buffer_append_span(&whole, path);
    document->arena->failed |= whole.failed;
    const char *copy = arena_copy(document->arena, buffer_get_span(&whole));
    buffer_free(&whole);
    return copy;
}
