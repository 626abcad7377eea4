/* Matches a header's cells against the common names of latitude and longitude. */
#include "columns.h"

#include "base/match.h"

enum axis {
    LATITUDE,
    LONGITUDE,
};

/* How well a cell names an axis, in ascending order. The highest match wins. */
enum name_match {
    MATCH_NONE,
    MATCH_LETTER, /* "y", "POINT_Y" */
    MATCH_TOKEN,  /* "site lat", "Latitude (WGS 84)", "decimalLatitude" */
    MATCH_EXACT,
};

/* The German names are listed in both UTF-8 and windows-1252. */
static const char *const names[] = {
    [LATITUDE] = "lat latitude latitud latitudine breite breitengrad breedtegraad latdd",
    [LONGITUDE] =
        "lon lng long longitude longitud longitudine laenge laengengrad lengtegraad londd "
        "l\xC3\xA4nge l\xC3\xA4ngengrad l\xE4nge l\xE4ngengrad",
};

static bool byte_is_letter(char c)
{
    return ascii_is_letter(c) || (uint8_t)c >= 0x80;
}

/* Consumes the next run of letters from `rest`. A camelCase boundary ends it. */
static struct span read_token(struct span *rest)
{
    while (rest->length && !byte_is_letter(rest->data[0]))
        *rest = (struct span){rest->data + 1, rest->length - 1};
    struct span token = {rest->data, 0};
    for (char previous = 0; token.length < rest->length; previous = token.data[token.length++]) {
        char c = token.data[token.length];
        if (!byte_is_letter(c) || (c >= 'A' && c <= 'Z' && previous >= 'a' && previous <= 'z'))
            break;
    }
    if (token.length)
        *rest = (struct span){token.data + token.length, rest->length - token.length};
    return token;
}

/* Returns how well `cell` names `axis`, and sets `at` to the matching token. */
static enum name_match match_cell(struct span cell, enum axis axis, const char **at)
{
    enum name_match match = MATCH_NONE;
    for (struct span rest = cell, token; (token = read_token(&rest)).length;) {
        if (span_equal_fold(token, axis == LATITUDE ? SPAN("y") : SPAN("x")))
            match = MATCH_LETTER, *at = token.data;
        if (match_keyword(names[axis], token)) {
            *at = token.data;
            return token.length == cell.length ? MATCH_EXACT : MATCH_TOKEN;
        }
    }
    return match;
}

struct column_match {
    enum name_match match;
    size_t column, ties;
    const char *at;
};

static struct column_match find_axis_column(const struct csv_row *row, enum axis axis)
{
    struct column_match best = {0};
    for (size_t i = 0; i < row->count; i++) {
        const char *at = nullptr;
        enum name_match match = match_cell(row->cells[i], axis, &at);
        if (match > best.match)
            best = (struct column_match){match, i, 0, at};
        else
            best.ties += match == best.match;
    }
    return best;
}

/*
 * Finds the column with a name such as "radius", "horizontal_accuracy_m" or "Uncertainty (km)".
 * Returns false if there are several, or if its unit is not metres or kilometres.
 */
static bool columns_find_radius(struct columns *columns, const struct csv_row *row)
{
    bool is_clear = true;
    for (size_t i = 0; i < row->count; i++) {
        bool is_radius = false, is_other = false,
             is_metric = !memchr(row->cells[i].data, '%', row->cells[i].length);
        double unit = 1;
        for (struct span rest = row->cells[i], token; (token = read_token(&rest)).length;) {
            is_radius |= match_keyword("radius uncertainty accuracy", token);
            is_other |= match_keyword("vertical altitude speed bearing heading course time", token);
            is_metric &=
                !match_keyword("ft feet mi mile miles nm nmi yd yards cm mm deg degrees", token);
            unit = match_keyword("km kilometres kilometers", token) ? 1000 : unit;
        }
        if (is_radius && !is_other) {
            is_clear &= is_metric && columns->radius_unit == 0;
            columns->radius = i;
            columns->radius_unit = unit;
        }
    }
    return is_clear;
}

struct header_search {
    enum name_match min_match;
    bool is_ambiguous;
    struct columns columns; /* the best so far; `count` is 0 if there is none */
};

/* A csv_score_fn. Two separate columns end the search; one combined column is only a fallback. */
static size_t score_header(struct csv_reader *reader, void *context)
{
    struct header_search *search = context;
    struct csv_row row;
    csv_read_row(reader, &row);
    struct column_match latitude = find_axis_column(&row, LATITUDE);
    struct column_match longitude = find_axis_column(&row, LONGITUDE);
    struct columns found = {reader->delimiter, latitude.column, longitude.column,
                            .count = row.count};
    found.has_unclear_radius = !columns_find_radius(&found, &row);
    if (latitude.match < search->min_match || longitude.match < search->min_match ||
        (latitude.match == MATCH_LETTER) != (longitude.match == MATCH_LETTER))
        return 0;
    if (found.latitude == found.longitude) {
        if (latitude.at < longitude.at && found.count > search->columns.count)
            search->columns = found;
        return 0;
    }
    if (search->columns.count > 1 && found.count <= search->columns.count + 1)
        return CSV_SCORE_CERTAIN; /* this delimiter only splits the combined column's name */
    search->is_ambiguous = latitude.ties || longitude.ties;
    search->columns = found;
    return CSV_SCORE_CERTAIN;
}

enum header columns_read_header(struct columns *columns, const char *line, bool exactly)
{
    struct header_search search = {.min_match = exactly ? MATCH_EXACT : MATCH_LETTER};
    csv_detect_delimiter(&(struct csv_reader){.rest = span_wrap(line)}, "\t;,| ", score_header,
                         &search);
    if (search.is_ambiguous || !search.columns.count)
        return search.is_ambiguous ? HEADER_AMBIGUOUS : HEADER_NONE;
    *columns = search.columns;
    return columns->has_unclear_radius ? HEADER_UNCLEAR_RADIUS : HEADER_FOUND;
}
