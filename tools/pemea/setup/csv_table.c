/* Detects a table's delimiter and header from its URI column, and reads its rows. */
#include "csv_table.h"

#include "base/file.h"
#include "config/items.h"
#include "config/text.h"

size_t csv_table_find_column(const struct csv_table *table, const char *name)
{
    return csv_find_column(&table->header, span_wrap(name), text_unquote);
}

struct span csv_table_get_cell(const struct csv_table *table, size_t column)
{
    struct span cell = csv_get_cell(&table->row, column);
    if (cell.length > 3 && cell.data[0] == '=' && cell.data[1] == '"') {
        span_cut(&cell, '=');
        while (cell.length > 1 && cell.data[0] == '"' && cell.data[cell.length - 1] == '"')
            cell = (struct span){cell.data + 1, cell.length - 2};
    }
    return span_trim(text_unquote(cell));
}

static bool csv_table_advance(struct csv_table *table)
{
    while (table->reader.rest.length) {
        struct csv_reader after_line = table->reader;
        struct span line = span_trim(csv_read_line(&after_line));
        bool is_comment = line.length && strchr("#`", line.data[0]) &&
                          !(line.length > 1 && line.data[1] == table->reader.delimiter);
        table->origin.line = table->reader.line_count + 1;
        if (is_comment)
            table->reader = after_line;
        else
            csv_read_row(&table->reader, &table->row);
        if (!is_comment && table->row.count)
            return true;
    }
    return false;
}

/* Returns the reason why the cells of the current row may not be in their columns, or nullptr. */
static const char *csv_table_check_row(const struct csv_table *table)
{
    const struct csv_row *row = &table->row;
    const char next_uri[] = {table->reader.delimiter, 'h', 't', 't', 'p', 's', ':'};
    if (row->open_quote)
        return "a quote is never closed; is the table cut short?";
    for (size_t i = 0; i < row->count; i++) {
        struct span rest = row->cells[i];
        span_cut(&rest, '\n');
        if (rest.length && memmem(rest.data, rest.length, next_uri, sizeof next_uri))
            return "a quoted cell encloses the next rows; close or remove its quote";
    }
    if (row->count > table->width && !span_starts_with(row->cells[table->width], SPAN("#")))
        return "the row has more cells than the header; put a value that has the delimiter in "
               "quotes";
    return nullptr;
}

bool csv_table_read_row(struct csv_table *table)
{
    while (csv_table_advance(table)) {
        const struct csv_row *row = &table->row, *header = &table->header;
        bool is_header =
            header->count > table->uri_column &&
            span_equal_fold(header->cells[table->uri_column], csv_get_cell(row, table->uri_column));
        const char *reason = is_header ? nullptr : csv_table_check_row(table);
        for (size_t i = 0; is_header && i < row->count; i++)
            if (!span_equal_fold(row->cells[i], csv_get_cell(header, i)))
                reason = "this header differs from the first; give all rows the same columns";
        if (reason)
            diagnostics_add_error(table->diagnostics, table->origin, "%s", reason);
        else if (!is_header)
            return true;
    }
    return false;
}

/* Returns the index of the current row's first cell that starts like a URI, or CSV_NO_COLUMN. */
static size_t csv_table_find_uri(const struct csv_table *table)
{
    for (size_t i = 0; i < table->row.count; i++) {
        struct span rest = csv_table_get_cell(table, i), scheme = span_cut(&rest, ':');
        if (span_equal_fold(scheme, SPAN("https")) || span_equal_fold(scheme, SPAN("http")))
            return i;
    }
    return CSV_NO_COLUMN;
}

static size_t row_count_filled(const struct csv_row *row)
{
    size_t count = 0;
    for (size_t i = 0; i < row->count; i++)
        count += row->cells[i].length > 0;
    return count;
}

/*
 * A csv_score_fn that reads up to the header, which has a cell "uri" or "url". Otherwise the header
 * is the row above the first one with a URI. Returns that row's count of filled cells, or 0.
 */
static size_t csv_table_find_layout(struct csv_reader *reader, void *context)
{
    struct csv_table *table = context;
    struct csv_row above = {};
    table->reader = *reader;
    table->header.count = 0;
    for (struct csv_reader start = *reader; csv_table_advance(table); start = table->reader) {
        table->header = table->row;
        table->width = table->row.width;
        table->uri_column = csv_table_find_column(table, "uri");
        if (table->uri_column == CSV_NO_COLUMN)
            table->uri_column = csv_table_find_column(table, "url");
        if (table->uri_column != CSV_NO_COLUMN)
            return row_count_filled(&table->row);
        table->uri_column = csv_table_find_uri(table);
        if (table->uri_column != CSV_NO_COLUMN) {
            table->header = above;
            table->width = above.count > table->uri_column ? above.width : table->width;
            table->reader = start;
            return row_count_filled(&table->row);
        }
        above = table->row;
        table->header.count = 0;
    }
    return 0;
}

bool csv_table_open(struct csv_table *table, const char *path, struct diagnostics *diagnostics)
{
    struct buffer bytes = {0};
    unsigned guessed_line;
    *table = (struct csv_table){
        .origin = {path, 0}, .only_other_column = CSV_NO_COLUMN, .diagnostics = diagnostics};
    int error = file_read(path, TEXT_MAX_SIZE, &bytes);
    if (error)
        diagnostics_add_error(diagnostics, table->origin, "cannot read the table: %s",
                              strerror(error));
    bool read = !error && text_decode(buffer_get_span(&bytes), path, &table->text, &guessed_line,
                                      diagnostics);
    buffer_free(&bytes);
    if (!read)
        return false;
    struct csv_reader reader = {.rest = buffer_get_span(&table->text)};
    size_t max_cell_count = csv_detect_delimiter(&reader, "\t;,|", csv_table_find_layout, table);
    for (size_t i = 0; max_cell_count == 2 && i < table->row.count; i++)
        if (i != table->uri_column && table->row.cells[i].length)
            table->only_other_column = i;
    struct csv_table ahead = *table;
    if (max_cell_count >= 2 && csv_table_advance(&ahead))
        return true;
    diagnostics_add_error(
        diagnostics, (struct origin){path, 0},
        "no row has a code and a URI; write rows such as 67,https://psap.example.fr/ "
        "under the header code,uri");
    return false;
}

void csv_table_free(struct csv_table *table)
{
    buffer_free(&table->text);
}
