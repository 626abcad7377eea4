/* A CSV table with a column of URIs, as a spreadsheet saves it or a person types it. */
#pragma once

#include "base/csv.h"
#include "base/diagnostics.h"

struct csv_table {
    struct csv_row header;    /* no cells if the table has none */
    size_t uri_column, width; /* a row with more than `width` cells has a stray delimiter */
    size_t only_other_column; /* if the first row has just two cells; else CSV_NO_COLUMN */
    struct csv_row row;
    struct origin origin; /* of `row` */

    struct diagnostics *diagnostics;
    struct buffer text;
    struct csv_reader reader;
};

/*
 * Reads the file `path` into `table`, and detects its delimiter and header. Returns false after
 * adding an error to `diagnostics`. Call csv_table_free in either case.
 */
[[nodiscard]] bool csv_table_open(struct csv_table *table, const char *path,
                                  struct diagnostics *diagnostics);

/*
 * Advances `table` past blank rows, comments, repeated headers, and malformed rows, which it
 * reports. Returns false at the end.
 */
bool csv_table_read_row(struct csv_table *table);

/* Returns the index of the column `name` of `table`, in any letter case, or CSV_NO_COLUMN. */
size_t csv_table_find_column(const struct csv_table *table, const char *name);

/*
 * Returns the cell at index `column` in the current row of `table`, without the ="..." with which
 * spreadsheets keep a number as text.
 */
struct span csv_table_get_cell(const struct csv_table *table, size_t column);

void csv_table_free(struct csv_table *table);
