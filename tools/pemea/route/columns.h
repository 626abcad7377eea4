/* Finds the latitude and longitude columns of a table of points, by the names in its header. */
#pragma once

#include "base/csv.h"

struct columns {
    char delimiter;             /* ' ' matches any run of spaces; 0 until there is a header */
    size_t latitude, longitude; /* column indexes; equal if one column has both */
    size_t count;
    size_t radius;      /* a column index, if `radius_unit` is set */
    double radius_unit; /* in metres; 0 if no column has the uncertainty */
    bool has_unclear_radius;
};

enum header {
    HEADER_NONE,
    HEADER_FOUND,
    HEADER_AMBIGUOUS,      /* several columns match equally well */
    HEADER_UNCLEAR_RADIUS, /* several columns could be the radius, or its unit is not metric */
};

/*
 * Classifies `line`, and sets `columns` for HEADER_FOUND. With `exactly`, "lat" matches but "site
 * lat" does not.
 */
enum header columns_read_header(struct columns *columns, const char *line, bool exactly);
