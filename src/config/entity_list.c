/* Parses the entity list: header detection, rows, and detection of a truncated list. */
#include "config/entity_list.h"

#include "base/csv.h"
#include "base/uri.h"
#include "config/items.h"
#include "config/text.h"
#include "io/address.h"

constexpr size_t LOSS_CHECK_MIN_DOMAINS = 10;

static const char delimiters[] = ",;\t|";

struct layout {
    char delimiter;
    size_t type_column, domain_column, column_count;
    bool is_ambiguous; /* the header names the type or the domain twice */
};

struct parser {
    struct entity_list *list;
    struct layout layout;
    struct origin origin;
    struct diagnostics *diagnostics;
    const char *end; /* of the text */
    struct buffer invalid_rows;
    bool is_truncated; /* the last row is invalid, and has no line end */
};

/* Returns `cell` without quotes or a trailing comment. */
static struct span normalize_cell(struct span cell)
{
    return text_unquote(span_trim(text_strip_comment(cell)));
}

static struct span row_get_cell(const struct csv_row *row, size_t column)
{
    return normalize_cell(csv_get_cell(row, column));
}

/* Returns nullptr if `domain` is valid, or else a static error phrase. */
static const char *validate_domain(struct span domain)
{
    if (domain.length == 0)
        return "is empty";
    if (domain.length >= URI_HOST_SIZE - 2)
        return "is longer than 253 bytes";
    struct address address;
    if (memchr(domain.data, ':', domain.length) && address_parse_host(domain, 0, &address))
        return nullptr;
    for (size_t i = 0; i < domain.length; i++) {
        char c = ascii_fold_case(domain.data[i]);
        if ((uint8_t)c >= 0x80)
            return "is not ASCII; write its xn-- form";
        if (c == '/' || c == ':')
            return "is not a bare host name; leave out the scheme, port and path";
        if (c == '*')
            return "is a wildcard; list each host";
        if (c == '.' ? i == 0 || domain.data[i - 1] == '.' || i + 1 == domain.length
                     : !ascii_is_letter(c) && !ascii_is_digit(c) && c != '-' && c != '_')
            return "is not a host name";
    }
    return nullptr;
}

static struct span row_get_domain(const struct csv_row *row, const struct layout *layout)
{
    struct span domain = row_get_cell(row, layout->domain_column);
    if (domain.length > 1 && domain.data[domain.length - 1] == '.')
        domain.length--;
    /* An IPv6 address may be in brackets, as in a URI. */
    if (domain.length > 2 && domain.data[0] == '[' && domain.data[domain.length - 1] == ']' &&
        memchr(domain.data, ':', domain.length))
        domain = (struct span){domain.data + 1, domain.length - 2};
    return domain;
}

static bool row_is_entity(const struct csv_row *row, const struct layout *layout)
{
    enum entity_type type;
    return entity_type_parse(row_get_cell(row, layout->type_column), &type) &&
           !validate_domain(row_get_domain(row, layout));
}

/* A csv_score_fn that sets the struct layout in `context` if the row names type and domain. */
static size_t match_header(struct csv_reader *reader, void *context)
{
    struct csv_row row;
    csv_read_row(reader, &row);
    struct layout layout = {reader->delimiter, csv_find_column(&row, SPAN("type"), normalize_cell),
                            csv_find_column(&row, SPAN("domain"), normalize_cell),
                            .column_count = row.count};
    if (layout.type_column == CSV_NO_COLUMN || layout.domain_column == CSV_NO_COLUMN)
        return 0;
    layout.is_ambiguous = csv_has_duplicate_column(&row, layout.type_column, normalize_cell) ||
                          csv_has_duplicate_column(&row, layout.domain_column, normalize_cell);
    *(struct layout *)context = layout;
    return CSV_SCORE_CERTAIN;
}

/* As match_header, for a list without a header: matches a row of id, type and domain. */
static size_t match_entity_row(struct csv_reader *reader, void *context)
{
    struct csv_row row;
    csv_read_row(reader, &row);
    struct layout layout = {reader->delimiter, 1, 2, .column_count = row.count};
    if (!row_is_entity(&row, &layout))
        return 0;
    *(struct layout *)context = layout;
    return CSV_SCORE_CERTAIN;
}

static bool line_detect_layout(struct span line, csv_score_fn *match, struct layout *layout)
{
    return csv_detect_delimiter(&(struct csv_reader){.rest = line}, delimiters, match, layout);
}

static bool line_is_comment(struct span line)
{
    line = span_trim(line);
    return line.length == 0 || line.data[0] == '#' || line.data[0] == '`' ||
           (line.length > 1 && line.data[0] == ';' && ascii_is_space(line.data[1]));
}

/* Sets `layout` from the first line that `match` accepts. Returns its line number, or 0. */
static unsigned text_find_layout(struct span text, csv_score_fn *match, struct layout *layout)
{
    for (unsigned number = 1; text.length; number++) {
        struct span line = span_cut(&text, '\n');
        bool is_hash_column = line.length > 1 && strchr(delimiters, line.data[1]);
        if ((!line_is_comment(line) || is_hash_column) && line_detect_layout(line, match, layout))
            return number;
    }
    return 0;
}

/* Returns whether `row` has more cells than the header, not counting comments. */
static bool row_has_extra_cells(const struct csv_row *row, const struct layout *layout)
{
    for (size_t i = layout->column_count - 1; i < row->count; i++) {
        if (text_strip_comment(row->cells[i]).length < row->cells[i].length)
            return i >= layout->column_count && row_get_cell(row, i).length;
        if (i >= layout->column_count && row->cells[i].length)
            return true;
    }
    return false;
}

static bool row_has_type_in_any_cell(const struct csv_row *row)
{
    enum entity_type type;
    for (size_t i = 0; i < row->count; i++)
        if (entity_type_parse(row_get_cell(row, i), &type))
            return true;
    return false;
}

/* Returns whether a cell of `row` contains a line that is an entity, as after a stray quote. */
static bool row_encloses_entity(const struct csv_row *row, const struct layout *layout)
{
    struct csv_row inner;
    for (size_t i = 0; i < row->count; i++) {
        struct span rest = row->cells[i];
        for (span_cut(&rest, '\n'); rest.length;) {
            csv_split_row(span_cut(&rest, '\n'), layout->delimiter, &inner);
            if (row_is_entity(&inner, layout))
                return true;
        }
    }
    return false;
}

/* Returns whether the comment in `cell` is another host name, as in "a.example ; b.example". */
static bool cell_has_second_domain(struct span cell)
{
    span_cut(&cell, ';');
    cell = span_trim(span_cut(&cell, ';'));
    return !validate_domain(cell) && memchr(cell.data, '.', cell.length) &&
           ascii_is_letter(cell.data[cell.length - 1]);
}

static void parser_add_entity(struct parser *parser, struct span domain, enum entity_type type)
{
    struct entity_list *list = parser->list;
    unsigned before = entities_get_types(list->entities, domain);
    if (before == 0) {
        buffer_append_span(&list->domains, domain);
        buffer_append_text(&list->domains, "\n");
        if (parser->end - (domain.data + domain.length) <= 1 && parser->end[-1] != '\n')
            list->open_line = parser->origin.line;
    } else if (!(before & ENTITY_BIT(type))) {
        diagnostics_add_warning(
            parser->diagnostics, parser->origin,
            "%.*s is listed with more than one type, and has the rights of each",
            SPAN_ARGS(domain));
    }
    if (!entities_add(list->entities, domain, type) || list->domains.failed)
        diagnostics_add_error(parser->diagnostics, parser->origin, "out of memory");
}

static void parser_read_row(struct parser *parser, const struct csv_row *row)
{
    const struct layout *layout = &parser->layout;
    struct span name = row_get_cell(row, layout->type_column), domain = row_get_domain(row, layout);
    const char *reason = validate_domain(domain);
    enum entity_type type;
    if (row->open_quote) {
        diagnostics_add_error(parser->diagnostics, parser->origin,
                              "a quote is never closed; is the list truncated?");
    } else if (row_encloses_entity(row, layout)) {
        diagnostics_add_error(parser->diagnostics, parser->origin,
                              "a quoted cell encloses the next rows; close or remove its quote");
    } else if (name.length == 0 || domain.length == 0) {
        diagnostics_add_error(
            parser->diagnostics, parser->origin,
            "the row has no %s; is it truncated, or not separated like the header?",
            name.length ? "domain" : "type");
    } else if (row_has_extra_cells(row, layout) && row_has_type_in_any_cell(row)) {
        diagnostics_add_error(parser->diagnostics, parser->origin,
                              "the row has more columns than the header (%zu > %zu); give each "
                              "domain its own row, and quote a cell that has a delimiter",
                              row->count, layout->column_count);
    } else if (cell_has_second_domain(csv_get_cell(row, layout->domain_column))) {
        diagnostics_add_error(
            parser->diagnostics, parser->origin,
            "the text after ';' could be a comment or a domain; give each domain its own row");
    } else if (!entity_type_parse(name, &type) && entity_type_parse(domain, &type)) {
        diagnostics_add_error(
            parser->diagnostics, parser->origin,
            "the domain is '%.*s', so the row's columns are not in the header's order",
            SPAN_ARGS(domain));
    } else if (!entity_type_parse(name, &type)) {
        diagnostics_add_warning(parser->diagnostics, parser->origin,
                                "type '%.*s' is not AP, PSP, ASP or PSAP, so the row is skipped",
                                SPAN_ARGS(name));
    } else if (reason) {
        diagnostics_add_error(parser->diagnostics, parser->origin, "domain '%.*s' %s",
                              SPAN_ARGS(domain), reason);
    } else {
        parser_add_entity(parser, domain, type);
    }
}

/* Skips lines before `header_line` as titles, except entities: the header may have been sorted. */
static void parser_read_rows(struct parser *parser, struct span text, unsigned header_line)
{
    struct layout *layout = &parser->layout;
    for (struct csv_reader reader = {.rest = text}; reader.rest.length;) {
        reader.delimiter = layout->delimiter; /* a later header may change it */
        parser->origin.line = reader.line_count + 1;
        struct csv_reader after_line = reader;
        struct span line = csv_read_line(&after_line);
        struct csv_row row;
        csv_split_row(line, layout->delimiter, &row);
        bool is_entity = row_is_entity(&row, layout);
        bool is_comment =
            line_is_comment(line) && !(is_entity && span_trim(line).data[0] == layout->delimiter);
        if (is_comment || row.count == 0 ||
            (!is_entity && (parser->origin.line < header_line ||
                            line_detect_layout(line, match_header, layout)))) {
            reader = after_line;
            if (layout->is_ambiguous && parser->origin.line >= header_line)
                diagnostics_add_error(
                    parser->diagnostics, parser->origin,
                    "two columns are named type or domain; give each domain its own row");
            layout->is_ambiguous = false;
        } else {
            unsigned errors = parser->diagnostics->error_count;
            struct span start = reader.rest;
            csv_read_row(&reader, &row);
            parser_read_row(parser, &row);
            if (parser->diagnostics->error_count == errors)
                continue;
            buffer_append(&parser->invalid_rows, start.data, start.length - reader.rest.length);
            parser->is_truncated = !reader.rest.length && parser->end[-1] != '\n';
        }
    }
}

static void parser_read_text(struct parser *parser, struct span text)
{
    unsigned errors = parser->diagnostics->error_count;
    unsigned header_line = text_find_layout(text, match_header, &parser->layout);
    if (header_line || text_find_layout(text, match_entity_row, &parser->layout)) {
        parser->end = text.data + text.length;
        parser_read_rows(parser, text, header_line);
    } else if (span_trim(text).length) {
        diagnostics_add_error(parser->diagnostics, parser->origin,
                              "no header names the columns; the entity list starts id,type,domain");
    }
    parser->origin.line = header_line ? header_line : 1;
    if (parser->diagnostics->error_count == errors && entities_count(parser->list->entities) == 0)
        diagnostics_add_error(parser->diagnostics, parser->origin,
                              "the entity list is empty, so everyone would be refused");
}

/* Fills parser->list with the valid rows of `bytes`. Returns false after any error. */
static bool parser_read_bytes(struct parser *parser, struct span bytes)
{
    struct buffer text = {0};
    unsigned errors = parser->diagnostics->error_count,
             guessed_line; /* unused: it could affect only ids, which are ignored */
    *parser->list = (struct entity_list){.entities = entities_new()};
    if (!parser->list->entities)
        diagnostics_add_error(parser->diagnostics, parser->origin, "out of memory");
    else if (text_decode(bytes, parser->origin.file, &text, &guessed_line, parser->diagnostics))
        parser_read_text(parser, buffer_get_span(&text));
    buffer_free(&text);
    return parser->diagnostics->error_count == errors;
}

bool entity_list_read(struct entity_list *list, struct span bytes, const char *name,
                      struct diagnostics *diagnostics)
{
    struct parser parser = {.list = list, .origin = {name, 1}, .diagnostics = diagnostics};
    if (!parser_read_bytes(&parser, bytes))
        entity_list_free(list);
    buffer_free(&parser.invalid_rows);
    return list->entities != nullptr;
}

/* Returns whether `text` contains `domain`, other than as part of a longer host name. */
static bool text_has_domain(const char *text, struct span domain)
{
    char name[URI_HOST_SIZE];
    span_copy(domain, name, sizeof name);
    for (const char *at = text; (at = strcasestr(at, name)); at++)
        if ((at == text || (at[-1] != '.' && validate_domain((struct span){at - 1, 1}))) &&
            validate_domain((struct span){at + domain.length, 1}))
            return true;
    return false;
}

bool entity_list_apply_removals(struct entity_list *list, struct span bytes)
{
    struct entity_list found, kept = {.entities = entities_new()};
    struct diagnostics ignored = {};
    struct parser parser = {.list = &found, .origin = {"", 1}, .diagnostics = &ignored};
    /* A valid list was refused because it ends within a domain. */
    bool is_truncated =
        parser_read_bytes(&parser, bytes) || parser.is_truncated || !found.domains.length;
    bool ok = kept.entities && found.entities;
    struct span domains = buffer_get_span(&list->domains);
    size_t tail_length = is_truncated ? domains.length : 0; /* what truncation may have cut off */
    for (struct span rest = domains; ok && is_truncated && rest.length;)
        if (entities_get_types(found.entities, span_cut(&rest, '\n')))
            tail_length = rest.length;
    for (struct span rest = domains; ok && rest.length;) {
        bool is_in_tail = rest.length <= tail_length;
        struct span domain = span_cut(&rest, '\n');
        unsigned types = entities_get_types(list->entities, domain);
        if (!is_in_tail && !text_has_domain(buffer_get_text(&parser.invalid_rows), domain))
            types &= entities_get_types(found.entities, domain);
        for (enum entity_type type = 0; type < ENTITY_TYPE_COUNT; type++)
            ok &= !(types & ENTITY_BIT(type)) || entities_add(kept.entities, domain, type);
        if (types)
            buffer_printf(&kept.domains, "%.*s\n", SPAN_ARGS(domain));
    }
    entity_list_free(list);
    *list = kept;
    entity_list_free(&found);
    buffer_free(&parser.invalid_rows);
    diagnostics_free(&ignored);
    return ok && !kept.domains.failed;
}

static struct span entity_list_get_last_domain(const struct entity_list *list)
{
    struct span last = {0};
    for (struct span rest = buffer_get_span(&list->domains); rest.length;)
        last = span_cut(&rest, '\n');
    return last;
}

uint64_t entity_list_hash_removals(const struct entity_list *list,
                                   const struct entity_list *previous)
{
    uint64_t hash = 0;
    for (struct span rest = buffer_get_span(&previous->domains); rest.length;) {
        struct span domain = span_cut(&rest, '\n');
        unsigned removed_types = entities_get_types(previous->entities, domain) &
                                 ~entities_get_types(list->entities, domain);
        hash += (span_hash_fold(domain) + UINT64_C(1)) * removed_types;
    }
    return hash;
}

bool entity_list_can_replace(const struct entity_list *list, const struct entity_list *previous,
                             bool unattended, const char *name, struct diagnostics *diagnostics)
{
    struct span last = entity_list_get_last_domain(list), example = {0};
    bool may_be_truncated = list->open_line && !entities_get_types(previous->entities, last);
    size_t lost = 0, before = entities_count(previous->entities);
    for (struct span rest = buffer_get_span(&previous->domains); rest.length;) {
        struct span domain = span_cut(&rest, '\n');
        if (entities_get_types(list->entities, domain))
            continue;
        if (may_be_truncated && domain.length > last.length &&
            span_equal_fold((struct span){domain.data, last.length}, last)) {
            diagnostics_add_error(diagnostics, (struct origin){name, list->open_line},
                                  "the list is truncated: it ends in the middle of %.*s",
                                  SPAN_ARGS(domain));
            return false;
        }
        if (lost++ == 0)
            example = domain;
    }
    if (unattended && before >= LOSS_CHECK_MIN_DOMAINS && lost > before / 2) {
        diagnostics_add_error(
            diagnostics, (struct origin){name, 0},
            "%zu of %zu domains are gone, so the list may be truncated; if it is right, "
            "reload to accept it",
            lost, before);
        return false;
    }
    if (lost)
        diagnostics_add_warning(diagnostics, (struct origin){name, 0},
                                "no longer listed: %.*s%s (%zu of %zu)", SPAN_ARGS(example),
                                lost > 1 ? " and others" : "", lost, before);
    return true;
}

void entity_list_free(struct entity_list *list)
{
    entities_free(list->entities);
    buffer_free(&list->domains);
    *list = (struct entity_list){0};
}
