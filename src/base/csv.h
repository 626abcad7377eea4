/* A zero-copy CSV reader: RFC 4180 with any delimiter and LF line ends, and delimiter detection. */
#pragma once

#include "base/span.h"

constexpr size_t CSV_MAX_CELLS = 128; /* per row; further cells are dropped */
constexpr size_t CSV_NO_COLUMN = SIZE_MAX;
constexpr size_t CSV_SCORE_CERTAIN = SIZE_MAX;

struct csv_row {
    struct span cells[CSV_MAX_CELLS]; /* trimmed, without their outer quotes */
    size_t count;                     /* up to the last non-empty cell */
    size_t width;                     /* the number of cells, with empty and dropped ones */
    bool open_quote;                  /* the text ended inside a quoted cell */
};

/* Initialize `rest` and `delimiter`. A copy of a reader is an independent cursor. */
struct csv_reader {
    struct span rest;    /* the unread text */
    char delimiter;      /* ' ' matches any run of spaces */
    unsigned line_count; /* line ends consumed: the next row starts on line line_count + 1 */
};

/* Consumes one row, which may span lines, into `row`. At the end of the text `row` is empty. */
void csv_read_row(struct csv_reader *reader, struct csv_row *row);

/* Consumes one line regardless of quotes, and returns it without its line end. */
struct span csv_read_line(struct csv_reader *reader);

/* Splits the first row of `text` at `delimiter` into `row`. */
void csv_split_row(struct span text, char delimiter, struct csv_row *row);

/* Returns the cell of `row` at index `column`, or the empty span if there is none. */
struct span csv_get_cell(const struct csv_row *row, size_t column);

/*
 * Returns the index of the first cell of `header` that, after `normalize`, equals `name` in any
 * letter case; or CSV_NO_COLUMN.
 */
size_t csv_find_column(const struct csv_row *header, struct span name,
                       struct span (*normalize)(struct span cell));

/* Returns whether another cell of `header` equals that at `column`, as csv_find_column compares. */
bool csv_has_duplicate_column(const struct csv_row *header, size_t column,
                              struct span (*normalize)(struct span cell));

/* Reads from `reader` and returns how well its delimiter matches the text: 0 if not at all. */
typedef size_t csv_score_fn(struct csv_reader *reader, void *context);

/*
 * Calls `score` with `context` and a copy of `reader` for each of `delimiters`, until one scores
 * CSV_SCORE_CERTAIN. Returns the highest score; the first delimiter wins a tie. Unless that is 0,
 * the last call to `score` was with the winner, and `reader` is left as that call left it.
 */
size_t csv_detect_delimiter(struct csv_reader *reader, const char *delimiters, csv_score_fn *score,
                            void *context);
