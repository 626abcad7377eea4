/* Reads and routes a stream of points, typed or exported from a spreadsheet. */
#include "points.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/charset.h"
#include "base/exit.h"
#include "columns.h"
#include "message/location/numbers.h"
#include "node/candidates.h"
#include "node/explain.h"

constexpr size_t READ_SIZE = 1 << 16;
constexpr size_t LINE_LIMIT = 1 << 20;
constexpr size_t UTF16_LIMIT = 1 << 28; /* bytes; a UTF-16 file is converted in memory */
constexpr size_t NUMBER_SIZE = 64;
constexpr size_t TITLE_LINES = 32; /* the maximum before a header */

struct points {
    const struct node *node;
    const struct routing_policy *policy;
    const char *service, *path;
    unsigned line, header_line;
    bool started, failed;
    struct columns columns;
    struct {
        unsigned line;
        const char *reason;
    } unconfirmed[TITLE_LINES]; /* leading invalid lines: errors unless a header follows */
    size_t unconfirmed_count, unconfirmed_limit;
    struct buffer record; /* the current row, which spans lines if a quoted cell does */
    bool after_cr;        /* the last line ended in CR, so an LF now completes a CRLF */
};

struct location make_point_location(struct coordinates point)
{
    return (struct location){.has_point = point.latitude != 0 || point.longitude != 0,
                             .latitude = point.latitude,
                             .longitude = point.longitude};
}

/* Returns whether the cell at `index` in `row` is a number. */
static bool row_has_number(const struct csv_row *row, size_t index)
{
    char cell[NUMBER_SIZE];
    return span_copy(csv_get_cell(row, index), cell, sizeof cell) &&
           coordinates_parse_cell(cell, "NS", &(double){});
}

/*
 * Returns whether `line` starts with an integer and goes on with more numbers than a point has, as
 * with a row number, with minutes and seconds, or with decimal commas that are also delimiters.
 */
static bool line_has_surplus_numbers(const char *line)
{
    line += strspn(line, " \t+-");
    const char *end = line + strspn(line, "0123456789");
    if (end == line || !*end || !strchr(",;|\t ", *end))
        return false;
    struct csv_row row;
    csv_split_row(span_wrap(line), *end, &row);
    struct span third = csv_get_cell(&row, 2);
    return row_has_number(&row, 1) &&
           (row_has_number(&row, 2)
                ? row.count > 3 || !span_parse_number(third, UINT32_MAX, &(uint64_t){})
                : span_equal(third, SPAN("N")) || span_equal(third, SPAN("S")));
}

/* Returns whether `row`, which has surplus cells, could also have its point further right. */
static bool row_may_be_shifted(const struct columns *columns, const struct csv_row *row)
{
    for (size_t shift = 1; shift <= row->count - columns->count; shift++)
        if (row_has_number(row, columns->latitude + shift) &&
            row_has_number(row, columns->longitude + shift))
            return true;
    return false;
}

/* Parses `line` into `point`, using `columns` if there was a header. */
static bool parse_row(const struct columns *columns, const char *line, struct coordinates *point)
{
    if (!columns->delimiter)
        return !line_has_surplus_numbers(line) && coordinates_parse_line(line, point);
    struct csv_row row;
    char latitude[2 * NUMBER_SIZE], longitude[2 * NUMBER_SIZE];
    csv_split_row(span_wrap(line), columns->delimiter, &row);
    bool overflows = row.count > columns->count;
    bool comes_first = columns->latitude == 0 && columns->longitude <= 1;
    if (comes_first &&
        (overflows || columns->delimiter == ' ' || !strchr(line, columns->delimiter)))
        return !(overflows && line_has_surplus_numbers(line)) &&
               coordinates_parse_line(line, point);
    if (comes_first && row.count == 1 && strchr(line, '.')) /* both within one pair of quotes */
        return coordinates_parse_line(line, point);
    if (row.count <= columns->latitude || row.count <= columns->longitude ||
        !span_copy(row.cells[columns->latitude], latitude, sizeof latitude) ||
        !span_copy(row.cells[columns->longitude], longitude, sizeof longitude))
        return false;
    /* Surplus cells may come from a name with a space in it, or from bare decimal commas. */
    if (overflows && (columns->delimiter == ' ' || !strchr(latitude, '.') ||
                      !strchr(longitude, '.') || row_may_be_shifted(columns, &row)))
        return false;
    if (columns->latitude == columns->longitude)
        return coordinates_parse_line(latitude, point);
    if (!coordinates_parse_cell(latitude, "NS", &point->latitude))
        return comes_first && coordinates_parse_line(latitude, point);
    return coordinates_parse_cell(longitude, "EW", &point->longitude);
}

/* Sets `metres` from the radius column of `line`, if there is one. Returns false if invalid. */
static bool parse_radius(const struct columns *columns, const char *line, double *metres)
{
    struct csv_row row;
    if (columns->radius_unit == 0)
        return true;
    csv_split_row(span_wrap(line), columns->delimiter, &row);
    struct span cell = csv_get_cell(&row, columns->radius),
                latitude = csv_get_cell(&row, columns->latitude);
    if (row.count > columns->count) /* "1,500" in two cells, or a delimiter in an earlier cell */
        return false;
    if (cell.length == 0)
        return true;
    double unit = columns->radius_unit;
    if (cell.data[cell.length - 1] == 'm') { /* a cell's unit overrides the header's */
        unit = cell.length > 1 && cell.data[cell.length - 2] == 'k' ? 1000 : 1;
        cell = span_trim((struct span){cell.data, cell.length - (unit > 1 ? 2 : 1)});
    }
    /* Beside a latitude with a decimal comma, "30.000" may be 30 or 30000. */
    bool has_decimal_commas = latitude.length && memchr(latitude.data, ',', latitude.length) &&
                              !memchr(latitude.data, '.', latitude.length);
    if (has_decimal_commas && cell.length > 4 && cell.data[cell.length - 4] == '.' &&
        !memchr(cell.data, ',', cell.length))
        return false;
    bool is_valid =
        number_parse(cell, metres) || number_parse_localised(cell, has_decimal_commas, metres);
    *metres *= unit;
    return is_valid && *metres >= 0;
}

static void points_fail(struct points *points, unsigned line, const char *reason)
{
    fprintf(stderr, "%s:%u: %s\n", points->path, line, reason);
    points->failed = true;
}

/* Ends the search for a header, and reports the unconfirmed lines as errors. */
static void points_start(struct points *points)
{
    for (size_t i = 0; i < points->unconfirmed_count; i++) {
        points_fail(points, points->unconfirmed[i].line, points->unconfirmed[i].reason);
        puts("-");
    }
    points->unconfirmed_count = 0;
    points->started = true;
}

/* A spreadsheet's #N/A or #VALUE! is a missing number, not a comment. */
static bool text_is_comment(const char *text)
{
    size_t letter_count = *text == '#' ? strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") : 0;
    return *text == '#' &&
           !(letter_count && text[1 + letter_count] && strchr("/!?", text[1 + letter_count]));
}

/* Parses `line` into `point`. Returns nullptr, or an error message. */
static const char *parse_line(const struct points *points, const char *line,
                              struct coordinates *point)
{
    if (!parse_row(&points->columns, line, point))
        return points->columns.delimiter
                   ? "expected a latitude and a longitude in degrees, in the columns that the "
                     "header names, with quotes around a cell that has the delimiter"
                   : "expected a latitude and a longitude in degrees, such as 48.857 2.352, or a "
                     "header that names the columns lat and lon";
    if (!coordinates_are_in_range(*point))
        return points->columns.delimiter
                   ? "out of range: latitude is -90 to 90, longitude -180 to 180"
                   : "out of range: latitude (first) is -90 to 90, longitude -180 to 180";
    return nullptr;
}

/* True if `line` gives each column's unit, or a dash for none, as a row under the header may. */
static bool row_is_units(const struct columns *columns, const char *line)
{
    static const char *const prefixes[] = {
        COORDINATES_PADDING, "(",    ")",       "[",       "]",   "-",    ":",
        "\xC2\xB0",          "\xB0", "decimal", "degrees", "deg", nullptr};
    struct csv_row row;
    char cell[NUMBER_SIZE];
    csv_split_row(span_wrap(line), columns->delimiter, &row);
    for (size_t i = 0; i < 2; i++) {
        size_t column = i ? columns->longitude : columns->latitude;
        if (column >= row.count || !row.cells[column].length ||
            !span_copy(row.cells[column], cell, sizeof cell) || *skip_any_prefix(cell, prefixes))
            return false;
    }
    return true;
}

/* Handles a `line` that has no point. Returns false if the rest cannot be interpreted. */
static bool handle_invalid_line(struct points *points, const char *line, const char *reason)
{
    /* After the first point, a header can only come from a second, concatenated file. */
    enum header header = columns_read_header(&points->columns, line, points->started);
    if (header == HEADER_UNCLEAR_RADIUS) {
        points_fail(points, points->line,
                    "the radius must be in one column, in metres or km; rename any other column "
                    "that says radius, uncertainty or accuracy");
    } else if (header == HEADER_AMBIGUOUS) {
        points_fail(points, points->line,
                    "several columns could be the latitude or the longitude; name just the right "
                    "ones lat and lon");
    } else if (header == HEADER_FOUND) {
        points->unconfirmed_count = 0;
        points->header_line = points->line;
    } else if (points->header_line && points->header_line + 1 == points->line &&
               row_is_units(&points->columns, line)) {
        return true;
    } else if (!points->started && points->unconfirmed_count < points->unconfirmed_limit) {
        points->unconfirmed[points->unconfirmed_count].line = points->line;
        points->unconfirmed[points->unconfirmed_count++].reason = reason;
    } else {
        points_start(points);
        points_fail(points, points->line, reason);
        puts("-");
    }
    return header < HEADER_AMBIGUOUS;
}

/* Routes one row and prints its peer. Returns false if the rest cannot be interpreted. */
static bool route_record(struct points *points, const char *line)
{
    static const char *const blank[] = {COORDINATES_PADDING, ",", ";", "|", nullptr};
    struct coordinates point = {};
    struct route_result result;
    const char *start = skip_any_prefix(line, blank);
    bool is_comment = text_is_comment(start);
    if (is_comment && !points->started) {
        /* A header may be "#,lat,lon" or "# name,lat,lon", but not a sentence. */
        struct columns columns;
        const char *names = start + (start[1] == ' ');
        enum header header = columns_read_header(&columns, names, true);
        if (header >= HEADER_AMBIGUOUS && strpbrk(names, ",;\t"))
            return handle_invalid_line(points, names, nullptr);
        if (header == HEADER_FOUND && columns.delimiter != ' ') {
            points->columns = columns;
            points->unconfirmed_count = 0;
        }
    }
    if (!*start || is_comment || strncmp(start, "```", 3) == 0) /* a Markdown code fence */
        return true;
    const char *reason = parse_line(points, line, &point);
    if (reason)
        return handle_invalid_line(points, line, reason);
    points_start(points);
    struct eds eds = eds_make_for_location(make_point_location(point), points->service);
    if (!parse_radius(&points->columns, line, &eds.location.uncertainty)) {
        points_fail(points, points->line,
                    "expected a radius of 0 or more without thousands separators, or an empty "
                    "cell, in a row with no more cells than the header");
        puts("-");
        return true;
    }
    node_list_candidates(points->node, points->policy, &eds, &result);
    puts(result.count ? points->node->peers[result.candidates[0].peer].name : "-");
    return true;
}

/* Returns whether `line` has a point before its first quote. */
static bool line_starts_with_point(const struct columns *columns, const char *line)
{
    char start[4 * NUMBER_SIZE];
    span_copy((struct span){line, strcspn(line, "\"")}, start, sizeof start);
    return parse_row(columns, start, &(struct coordinates){});
}

/* Routes `line`, after joining the lines of a row whose quoted cell contains line ends. */
static bool route_line(struct points *points, const char *line)
{
    static const char *const prefixes[] = {"\xEF\xBB\xBF", nullptr};
    struct buffer *record = &points->record;
    struct csv_row row;
    row.open_quote = false;
    points->line++;
    line = skip_any_prefix(line, prefixes);
    if (record->length && line_starts_with_point(&points->columns, line))
        points_fail(points, points->line,
                    "a quoted cell of an earlier row encloses this one; close or remove its quote");
    if (record->length && !strchr(line, '"') && record->length < LINE_LIMIT) {
        buffer_append_text(record, line);
        return true;
    }
    buffer_append_text(record, line);
    if (points->columns.delimiter && !text_is_comment(buffer_get_text(record)) &&
        record->length < LINE_LIMIT)
        csv_split_row(buffer_get_span(record), points->columns.delimiter, &row);
    if (row.open_quote)
        return true;
    bool can_continue = route_record(points, buffer_get_text(record));
    buffer_clear(record);
    return can_continue;
}

/* Routes the complete lines in `text`, and leaves the remainder there. */
static bool route_lines(struct points *points, struct buffer *text)
{
    size_t start = 0;
    for (size_t at = 0; at < text->length; at++) {
        char c = text->data[at];
        if (c == '\0')
            text->data[at] = '?'; /* a NUL would truncate the line */
        if (c != '\n' && c != '\r')
            continue;
        text->data[at] = '\0';
        bool ended = at == start && c == '\n' && points->after_cr;
        if (!ended && !route_line(points, text->data + start))
            return false;
        points->after_cr = c == '\r';
        start = at + 1;
    }
    text->length -= start;
    memmove(text->data, text->data + start, text->length);
    return true;
}

/* Prints each line's result as soon as it is read from `fd`. Returns 0 or an errno value. */
static int route_stream(struct points *points, int fd, struct buffer *text)
{
    const char *charset = nullptr;
    for (ssize_t read_count = 1; read_count;) {
        if (!buffer_reserve(text, READ_SIZE))
            return ENOMEM;
        if (fflush(stdout) != 0 ||
            (read_count = read(fd, text->data + text->length, READ_SIZE)) < 0)
            return errno;
        text->length += (size_t)read_count;
        charset = points->line ? nullptr : charset_detect_utf16(buffer_get_span(text));
        if (!charset && !route_lines(points, text))
            return 0;
        if (text->length > (charset ? UTF16_LIMIT : LINE_LIMIT))
            return EFBIG;
    }
    if (charset) {
        struct buffer raw = *text;
        *text = (struct buffer){0};
        bool converted = charset_convert(charset, buffer_get_span(&raw), text);
        buffer_free(&raw);
        if (!converted)
            return EILSEQ;
    }
    buffer_append_text(text, "\n");
    if (text->failed)
        return ENOMEM;
    route_lines(points, text);
    return 0;
}

int points_route(const struct node *node, const struct routing_policy *policy, const char *service,
                 const char *path)
{
    bool is_stdin = strcmp(path, "-") == 0;
    struct points points = {
        .node = node, .policy = policy, .service = service, .path = is_stdin ? "stdin" : path};
    struct buffer text = {0};
    int fd = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    points.unconfirmed_limit =
        fd >= 0 && isatty(fd) ? 0 : TITLE_LINES; /* interactive errors are immediate */
    int error = fd < 0 ? errno : route_stream(&points, fd, &text);
    if (!error && !points.started && !points.failed && !points.unconfirmed_count)
        points_fail(&points, points.line, "no line has a point");
    points_start(&points);
    if (points.record.length)
        points_fail(&points, points.line, "the file ends inside quotes");
    buffer_free(&points.record);
    if (error && !ferror(stdout))
        fprintf(stderr, "%s: %s\n", points.path,
                error == EFBIG ? "a line is too long (over 1 MiB): this is not a list of points"
                               : strerror(error));
    if (fd >= 0 && !is_stdin)
        close(fd);
    buffer_free(&text);
    return error || points.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
