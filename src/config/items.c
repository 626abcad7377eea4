/* Tokenizes quotes, comments, variables and list items. */
#include "config/items.h"

#include <stdlib.h>

#include "base/match.h"

constexpr size_t VARIABLE_NAME_SIZE = 256;
constexpr size_t SECRET_MIN_LENGTH = 6; /* a port is shorter */

static bool is_one_of(char c, const char *set)
{
    return c && strchr(set, c);
}

/*
 * Returns the length of the quoted item that starts `text`, with its quotes, or 0 if there is none.
 * The apostrophes in "'s-Gravenhage, 's-Hertogenbosch" therefore quote nothing.
 */
static size_t measure_quoted_item(struct span text)
{
    if (text.length < 2 || !is_one_of(text.data[0], "\"'"))
        return 0;
    const char *close = memchr(text.data + 1, text.data[0], text.length - 1);
    if (!close)
        return 0;
    size_t length = (size_t)(close - text.data) + 1;
    return length == text.length || is_one_of(text.data[length], " \t\n,=;#") ? length : 0;
}

struct span text_unquote(struct span text)
{
    if (text.length && measure_quoted_item(text) == text.length)
        return (struct span){text.data + 1, text.length - 2};
    return text;
}

/* Returns the index in `line` after the byte at `at`, or after the quoted item that starts there.
 */
static size_t line_advance(struct span line, size_t at, char *before)
{
    size_t quoted =
        is_one_of(*before, " \t,=:") ? measure_quoted_item(span_skip_bytes(line, at)) : 0;
    *before = (char)(quoted ? ' ' : line.data[at]);
    return at + (quoted ? quoted : 1);
}

struct span text_strip_comment(struct span line)
{
    char before = ' ';
    for (size_t at = 0; at < line.length; at = line_advance(line, at, &before))
        if (ascii_is_space(before) && is_one_of(line.data[at], ";#"))
            return (struct span){line.data, at};
    return line;
}

/* Returns the trimmed value of the variable `name`; its data is null if it is not expanded. */
static struct span variable_get_value(struct span name, struct origin origin,
                                      struct diagnostics *diagnostics)
{
    char text[VARIABLE_NAME_SIZE];
    span_copy(name, text, sizeof text);
    bool is_name = match_pattern("^[A-Za-z_][A-Za-z0-9_]*$", text, false);
    /* Text that is no attempt at a variable, such as ${NAME:-default}, is part of a password. */
    if (!is_name && !match_pattern("^[A-Za-z0-9_. -]*([-=?:].*)?$", text, false))
        return (struct span){};
    struct span value = span_trim(span_wrap(is_name ? getenv(text) : nullptr));
    if (!is_name) /* not quoted in the message, since it may be part of a password */
        diagnostics_add_error(diagnostics, origin,
                              "${...} must enclose only the name of an environment variable; put "
                              "the value in quotes if it is literal text");
    else if (!value.data)
        diagnostics_add_error(diagnostics, origin,
                              "the environment variable %s is not set; put the value in quotes "
                              "if it is literal text",
                              text);
    else if (memchr(value.data, '\n', value.length))
        diagnostics_add_error(diagnostics, origin,
                              "the environment variable %s has more than one line", text);
    else
        return value;
    return (struct span){};
}

void text_expand_variables(struct span line, struct buffer *out, struct buffer *names,
                           struct origin origin, struct diagnostics *diagnostics)
{
    char before = ' ';
    for (size_t at = 0, next; at < line.length; at = next) {
        struct span rest = span_skip_bytes(line, at), value = {};
        const char *end =
            span_starts_with(rest, SPAN("${")) ? memchr(rest.data, '}', rest.length) : nullptr;
        next = line_advance(line, at, &before);
        if (end) {
            next = (size_t)(end - line.data) + 1;
            struct span name = {rest.data + 2, next - at - 3};
            value = variable_get_value(name, origin, diagnostics);
            if (value.data)
                buffer_printf(names, "%.*s\n", SPAN_ARGS(name));
        }
        buffer_append_span(out, value.data ? value : (struct span){rest.data, next - at});
    }
}

void text_redact_variables(struct buffer *text, struct span names)
{
    while (names.length) {
        char name[VARIABLE_NAME_SIZE];
        span_copy(span_cut(&names, '\n'), name, sizeof name);
        struct span value = span_trim(span_wrap(getenv(name))), rest = buffer_get_span(text);
        struct buffer redacted = {};
        for (const char *at; value.length >= SECRET_MIN_LENGTH && rest.length &&
                             (at = memmem(rest.data, rest.length, value.data, value.length));) {
            buffer_printf(&redacted, "%.*s${%s}", (int)(at - rest.data), rest.data, name);
            rest = span_skip_bytes(rest, (size_t)(at - rest.data) + value.length);
        }
        buffer_append_span(&redacted, rest);
        buffer_free(text);
        *text = redacted;
    }
}

bool items_read_next(struct items *items, struct span *item)
{
    struct span rest = items->rest;
    while (rest.length &&
           (ascii_is_space(rest.data[0]) || is_one_of(rest.data[0], items->separators))) {
        items->origin.line += rest.data[0] == '\n';
        rest = span_skip_bytes(rest, 1);
    }
    if (rest.length == 0)
        return false;
    size_t length = measure_quoted_item(rest);
    while (length < rest.length && rest.data[length] != '\n' &&
           !is_one_of(rest.data[length], items->separators))
        length++;
    *item = text_unquote(span_trim((struct span){rest.data, length}));
    items->rest = span_skip_bytes(rest, length);
    return true;
}

size_t items_count(struct items items)
{
    size_t count = 0;
    for (struct span item; items_read_next(&items, &item);)
        count++;
    return count;
}
