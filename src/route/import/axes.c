/* Detects projected coordinates and swapped axes, either of which would misroute silently. */
#include "route/import/axes.h"

#include <math.h>
#include <stdio.h>

#include "base/array.h"
#include "base/match.h"
#include "route/borders.h"
#include "route/import/convert.h"

constexpr char SWAP_OPTIONS[] = "-f GeoJSON -ct '+proj=axisswap +order=2,1'";

constexpr unsigned SAMPLES = 8; /* vertices looked up per polygon */
constexpr double BORDER_METRES = 2000;

/* Returns true if `name` is a geographic CRS on a datum within about 2 m of WGS 84. */
static bool crs_is_usable(struct span name)
{
    static const char codes[] = "CRS84 CRS84h CRS83 84 WGS84 4326 4979 " /* WGS 84 */
                                "4258 4937 "                             /* ETRS89 */
                                "4171 4965 9777 9782 "                   /* France */
                                "4619 4977 6706 4151 4173 4765 "         /* SE, IT, CH, IE, SI */
                                "4761 4661 4669 4180 4659 4081 " /* HR, LV, LT, EE, IS, Canaries */
                                "4627 4470 4624 5489 "           /* overseas France */
                                "4269 4283 7844 4167";           /* North America, AU, NZ */
    size_t start = name.length;
    while (start && !strchr(":/# ", name.data[start - 1]))
        start--;
    return match_keyword(codes, span_skip_bytes(name, start));
}

bool axes_check_crs(const json_t *crs, struct origin origin, struct diagnostics *diagnostics)
{
    const json_t *properties = json_object_get(crs, "properties");
    const json_t *code = json_object_get(properties, "code");
    const char *name = json_string_value(properties ? json_object_get(properties, "name") : crs);
    char numbered[40];
    if (json_is_number(code)) {
        snprintf(numbered, sizeof numbered, "EPSG:%.9g", json_number_value(code));
        name = numbered;
    } else if (!name) {
        name = json_string_value(code);
    }
    if (!name || !*name || crs_is_usable(span_trim(span_wrap(name))))
        return true;
    /* GDAL reads a CRS only at the top of a file and in some spellings, so pass it as -s_srs. */
    const char *digits = name + strlen(name);
    while (digits > name && ascii_is_digit(digits[-1]))
        digits--;
    char options[80];
    bool is_epsg = *digits && strcasestr(name, "EPSG");
    snprintf(options, sizeof options, "-f GeoJSON -noNativeData %s%.9s%s-t_srs EPSG:4326",
             is_epsg ? "-s_srs EPSG:" : "", is_epsg ? digits : "", is_epsg ? " " : "");
    convert_report(diagnostics, origin, options,
                   "the CRS %.100s is projected or on another datum, and areas must be in WGS 84 "
                   "longitude and latitude",
                   name);
    return false;
}

static const struct polygon *file_get_polygons(const struct geojson *file, size_t *count)
{
    *count = ARRAY_COUNT(struct polygon, file->set.polygons);
    return ARRAY_ITEMS(struct polygon, file->set.polygons);
}

static struct origin polygon_get_origin(const struct geojson *file, const struct polygon *polygon,
                                        const char *path)
{
    return (struct origin){path,
                           ARRAY_ITEMS(struct feature, file->features)[polygon->feature].line};
}

static bool check_coordinate_ranges(const struct geojson *file, const char *path,
                                    struct diagnostics *diagnostics)
{
    const double rounding = 1e-6;
    size_t count;
    const struct polygon *polygons = file_get_polygons(file, &count);
    for (size_t i = 0; i < count; i++) {
        struct box box = polygons[i].box;
        double x = fmax(-box.west, box.east), y = fmax(-box.south, box.north);
        if (y <= 90 + rounding && x <= 540)
            continue;
        struct origin origin = polygon_get_origin(file, &polygons[i], path);
        if (x <= 90 && y <= 180)
            convert_report(diagnostics, origin, SWAP_OPTIONS,
                           "latitude %g exceeds 90 degrees, so the axes are swapped: GeoJSON puts "
                           "longitude first",
                           y);
        else
            convert_report(diagnostics, origin, "-f GeoJSON -s_srs EPSG:ITS_CODE -t_srs EPSG:4326",
                           "coordinates as large as %.9g, %.9g are not WGS 84 longitude and "
                           "latitude, and the file does not name its CRS. Its publisher has the "
                           "code that replaces ITS_CODE. It is in a projected CRS",
                           x, y);
        return false;
    }
    return true;
}

enum axis_class {
    AXES_IN_EUROPE,
    AXES_SWAPPED, /* in Europe only if its axes are swapped */
    AXES_ELSEWHERE,
    AXIS_CLASS_COUNT
};

static enum axis_class polygon_classify_axes(const struct polygon_set *set,
                                             const struct polygon *polygon, country_id *if_swapped)
{
    struct ring ring = ARRAY_ITEMS(struct ring, set->rings)[polygon->first_ring];
    const struct point *points = ARRAY_ITEMS(struct point, set->points) + ring.first;
    unsigned votes = 0, on_borders = 0;
    for (uint32_t i = 0; i <= SAMPLES; i++) {
        struct point point =
            i < SAMPLES ? points[i * ring.edge_count / SAMPLES] : box_get_centre(polygon->box);
        if (country_is_european(borders_find_country(point)))
            return AXES_IN_EUROPE;
        double metres;
        on_borders += borders_find_nearest_country(point, BORDER_METRES, &metres) != 0;
        country_id country = borders_find_country((struct point){point.y, point.x});
        if (country_is_european(country)) {
            votes += i < SAMPLES ? 1 : SAMPLES / 2;
            *if_swapped = country;
        }
    }
    /*
     * Saudi Arabia would also lie in Europe with swapped axes. Its unswapped outline follows
     * borders of the built-in map, so `on_borders` keeps it from counting as swapped.
     */
    return votes >= SAMPLES / 2 && on_borders < SAMPLES - 2 ? AXES_SWAPPED : AXES_ELSEWHERE;
}

/* European coordinates are in range in either order, so only the map can reveal swapped axes. */
static bool check_axis_order(const struct geojson *file, const char *path,
                             struct diagnostics *diagnostics)
{
    size_t count, class_counts[AXIS_CLASS_COUNT] = {0};
    const struct polygon *polygons = file_get_polygons(file, &count), *suspect = nullptr;
    char code[3];
    for (size_t i = 0; i < count; i++) {
        country_id country = 0;
        if (polygons[i].ring_count == 0)
            continue;
        enum axis_class axis_class = polygon_classify_axes(&file->set, &polygons[i], &country);
        if (class_counts[axis_class]++ == 0 && axis_class == AXES_SWAPPED) {
            suspect = &polygons[i];
            country_format(country, code);
        }
    }
    /* In a world map, more polygons are AXES_ELSEWHERE than AXES_SWAPPED. */
    if (!suspect || class_counts[AXES_SWAPPED] < class_counts[AXES_ELSEWHERE])
        return true;
    struct point centre = box_get_centre(suspect->box);
    convert_report(
        diagnostics, polygon_get_origin(file, suspect, path), SWAP_OPTIONS,
        "the axes look swapped: this area is outside Europe, at latitude %.2f, longitude %.2f, and "
        "would be in %s the other way round. If it is right, add \"axes\": \"lon-lat\" beside the "
        "file's first \"type\". If not, GeoJSON puts longitude first",
        centre.y, centre.x, code);
    return false;
}

bool axes_check_coordinates(const struct geojson *file, const char *path,
                            struct diagnostics *diagnostics)
{
    return check_coordinate_ranges(file, path, diagnostics) &&
           (file->axes_confirmed || check_axis_order(file, path, diagnostics));
}
