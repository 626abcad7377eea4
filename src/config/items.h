/* Quotes, comments and lists within a value. A quote counts only at the start of an item. */
#pragma once

#include "base/diagnostics.h"

/* Returns `text` without a pair of quotes that encloses all of it. */
struct span text_unquote(struct span text);

/* Returns `line` up to the first unquoted ';' or '#' that starts it or follows a space. */
struct span text_strip_comment(struct span line);

/*
 * Appends `line` to `out`, with each unquoted ${NAME} replaced from the environment. Values are not
 * expanded again. Each NAME is appended to `names` as a line. An unset or invalid name is kept, and
 * is an error at `origin` in `diagnostics`.
 */
void text_expand_variables(struct span line, struct buffer *out, struct buffer *names,
                           struct origin origin, struct diagnostics *diagnostics);

/* Replaces the value of each variable in `names`, if it has 6 bytes or more, by ${NAME} in `text`.
 */
void text_redact_variables(struct buffer *text, struct span names);

/* Sets of item separators. A line end always separates. */
#define ITEMS_TOKENS ", \t\"'"
#define ITEMS_PATHS ", \t"
#define ITEMS_NAMES ","

struct items {
    struct span rest;
    const char *separators;
    struct origin origin; /* of the latest item */
};

/* Consumes the next of `items` into `item`, trimmed and unquoted. Returns false at the end. */
bool items_read_next(struct items *items, struct span *item);

/* Returns the number of unread `items`. */
size_t items_count(struct items items);
