/* CSV tokenizing, column lookup and delimiter detection. */
#include "base/csv.h"

/* Consumes one cell, leaving `rest` at the delimiter or line end that follows it. */
static struct span consume_cell(struct span *rest, char delimiter, bool *open_quote)
{
    const char *at = rest->data, *end = at + rest->length;
    while (at < end && *at != delimiter && (*at == ' ' || *at == '\t'))
        at++;
    const char *start = at;
    /* A doubled quote closes one quoted run and opens the next. */
    while (at < end && *at == '"') {
        const char *close = memchr(at + 1, '"', (size_t)(end - at - 1));
        *open_quote = !close;
        at = close ? close + 1 : end;
    }
    const char *quotes_end = at;
    while (at < end && *at != delimiter && *at != '\n')
        at++;
    *rest = (struct span){at, (size_t)(end - at)};

    struct span tail = span_trim((struct span){quotes_end, (size_t)(at - quotes_end)});
    if (quotes_end > start && !*open_quote && (tail.length == 0 || tail.data[0] == '#'))
        return span_trim((struct span){start + 1, (size_t)(quotes_end - start - 2)});
    return span_trim((struct span){start, (size_t)(at - start)});
}

void csv_read_row(struct csv_reader *reader, struct csv_row *row)
{
    struct span start = reader->rest, *rest = &reader->rest;
    row->count = row->width = 0;
    row->open_quote = false;
    char terminator = 0;
    for (size_t i = 0; rest->length && terminator != '\n'; i++) {
        struct span cell = consume_cell(rest, reader->delimiter, &row->open_quote);
        size_t column = reader->delimiter == ' ' ? row->count : i;
        if (i < CSV_MAX_CELLS) {
            row->cells[column] = cell;
            row->count = cell.length ? column + 1 : row->count;
        }
        row->width = i + 1;
        if (rest->length) {
            terminator = rest->data[0];
            span_cut(rest, terminator);
            row->width += terminator != '\n';
        }
    }
    reader->line_count += span_count_lines((struct span){start.data, start.length - rest->length});
}

struct span csv_read_line(struct csv_reader *reader)
{
    size_t length = reader->rest.length;
    struct span line = span_cut(&reader->rest, '\n');
    reader->line_count += line.length < length;
    return line;
}

void csv_split_row(struct span text, char delimiter, struct csv_row *row)
{
    csv_read_row(&(struct csv_reader){.rest = text, .delimiter = delimiter}, row);
}

struct span csv_get_cell(const struct csv_row *row, size_t column)
{
    return column < row->count ? row->cells[column] : (struct span){0};
}

size_t csv_find_column(const struct csv_row *header, struct span name,
                       struct span (*normalize)(struct span cell))
{
    for (size_t i = 0; i < header->count; i++)
        if (span_equal_fold(normalize(header->cells[i]), name))
            return i;
    return CSV_NO_COLUMN;
}

bool csv_has_duplicate_column(const struct csv_row *header, size_t column,
                              struct span (*normalize)(struct span cell))
{
    for (size_t i = 0; column < header->count && i < header->count; i++)
        if (i != column &&
            span_equal_fold(normalize(header->cells[i]), normalize(header->cells[column])))
            return true;
    return false;
}

size_t csv_detect_delimiter(struct csv_reader *reader, const char *delimiters, csv_score_fn *score,
                            void *context)
{
    size_t best_score = 0;
    for (; *delimiters; delimiters++) {
        struct csv_reader candidate = {reader->rest, *delimiters, reader->line_count};
        size_t candidate_score = score(&candidate, context);
        if (candidate_score == CSV_SCORE_CERTAIN) {
            *reader = candidate;
            return candidate_score;
        }
        if (candidate_score > best_score) {
            best_score = candidate_score;
            reader->delimiter = *delimiters;
        }
    }
    return best_score ? score(reader, context) : 0;
}
