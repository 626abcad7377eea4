/* Reads area files, and compiles the features that peers selected. */
#include "route/import/areas.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/file.h"
#include "route/borders.h"
#include "route/import/interior_point.h"

constexpr int FILE_LIMIT_MIB = 512;
/* Samples per side of the grid that determines a polygon's state. */
constexpr unsigned SAMPLE_SIDE = 6;
constexpr size_t STATE_MIN_PERCENT = 90; /* of the samples must be in one state */

static bool area_file_read(struct area_file *file, struct origin origin,
                           struct diagnostics *diagnostics)
{
    struct buffer text = {0};
    int error = file_read(file->path, (size_t)FILE_LIMIT_MIB << 20, &text);
    if (error == EFBIG)
        diagnostics_add_error(diagnostics, origin, "%s is larger than %d MiB", file->path,
                              FILE_LIMIT_MIB);
    else if (error)
        diagnostics_add_error(diagnostics, origin, "cannot read %s: %s", file->path,
                              strerror(error));
    bool valid =
        !error && geojson_read(&file->content, buffer_get_span(&text), file->path, diagnostics);
    buffer_free(&text);
    if (!valid)
        return false;
    file->rules = calloc(ARRAY_COUNT(struct feature, file->content.features) + 1, sizeof(uint32_t));
    if (!file->rules)
        diagnostics_add_error(diagnostics, origin, "out of memory");
    return file->rules != nullptr;
}

struct area_file *area_files_open(struct area_file **files, const char *path, struct origin origin,
                                  struct diagnostics *diagnostics)
{
    while (*files && strcmp((*files)->path, path) != 0)
        files = &(*files)->next;
    if (!*files) {
        *files = calloc(1, sizeof **files + strlen(path) + 1);
        if (!*files) {
            diagnostics_add_error(diagnostics, origin, "out of memory");
            return nullptr;
        }
        memcpy((*files)->path, path, strlen(path) + 1);
        (*files)->valid = area_file_read(*files, origin, diagnostics);
    }
    return (*files)->valid ? *files : nullptr;
}

void area_files_free(struct area_file *files)
{
    for (struct area_file *next; files; files = next) {
        next = files->next;
        geojson_free(&files->content);
        selector_free(&files->selector);
        free(files->rules);
        free(files);
    }
}

bool area_file_select(struct area_file *file, const char *property, const char *value,
                      struct buffer *found, struct buffer *error)
{
    selector_find(&file->selector, &file->content, property, value, found);
    if (found->failed) {
        buffer_append_text(error, "out of memory");
    } else if (found->length == 0) {
        buffer_printf(error, "no polygon in %s has %s = \"%s\"; ", file->path, property, value);
        features_describe(&file->content, property, error);
    } else {
        return features_check_ambiguity(&file->content, file->path, property, value, found, error);
    }
    return false;
}

struct selection {
    const struct area_file *file;
    const struct feature *feature;
    uint32_t rules;
    double km2;
};

static const struct polygon *selection_get_polygon(const struct selection *selection, uint32_t i)
{
    return ARRAY_ITEMS(struct polygon, selection->file->content.set.polygons) +
           selection->feature->first_polygon + i;
}

static int selection_compare(const void *left, const void *right)
{
    const struct selection *a = left, *b = right;
    if (a->km2 != b->km2)
        return a->km2 < b->km2 ? -1 : 1;
    return (a->rules > b->rules) - (a->rules < b->rules);
}

static struct area selection_make_area(struct route_table *table, const struct selection *selection,
                                       uint32_t tier)
{
    const struct feature *feature = selection->feature;
    const char *name = feature_get_name(feature), *slash = strrchr(selection->file->path, '/');
    const char *file = slash ? slash + 1 : selection->file->path;
    char short_name[101], description[300];
    snprintf(short_name, sizeof short_name, "%s", name ? name : "");
    if (name)
        snprintf(description, sizeof description, "\"%s\" (%.100s:%u)", short_name, file,
                 feature->line);
    else
        snprintf(description, sizeof description, "%.100s:%u", file, feature->line);
    return (struct area){.rules = selection->rules,
                         .tier = tier,
                         .name = table_add_text(table, short_name),
                         .description = table_add_text(table, description),
                         .km2 = selection->km2,
                         .interior_point =
                             feature_find_interior_point(&selection->file->content, feature)};
}

/* Appends selected features to `selections`, and the others to table->unselected_areas. */
static void collect_selections(struct route_table *table, const struct area_file *file,
                               struct buffer *selections)
{
    for (uint32_t i = 0; i < ARRAY_COUNT(struct feature, file->content.features); i++) {
        struct selection selection = {file, ARRAY_ITEMS(struct feature, file->content.features) + i,
                                      file->rules[i], 0};
        for (uint32_t j = 0; j < selection.feature->polygon_count; j++)
            selection.km2 += selection_get_polygon(&selection, j)->km2;
        if (selection.rules) {
            ARRAY_APPEND(*selections, selection);
        } else if (selection.km2 > 0) {
            struct area unselected = selection_make_area(table, &selection, 0);
            ARRAY_APPEND(table->unselected_areas, unselected);
        }
    }
}

/* The table's geometry during compilation. */
struct geometry_buffers {
    struct buffer points, *rings, boxes;
};

static void append_polygon(struct route_table *table, struct geometry_buffers *geometry,
                           const struct polygon_set *set, const struct polygon *polygon)
{
    struct area_polygon added = {ARRAY_COUNT(struct area, table->areas), 0};
    for (uint32_t i = 0; i < polygon->ring_count; i++) {
        struct ring ring = ARRAY_ITEMS(struct ring, set->rings)[polygon->first_ring + i];
        struct run run = {.polygon = ARRAY_COUNT(struct area_polygon, table->polygons),
                          .first = ARRAY_COUNT(struct point, geometry->points),
                          .edge_count = ring.edge_count & INDEX_MAX_POINTS};
        geometry->points.failed |= run.first + ring.edge_count >= INDEX_MAX_POINTS;
        buffer_append(&geometry->points, ARRAY_ITEMS(struct point, set->points) + ring.first,
                      (ring.edge_count + 1) * sizeof(struct point));
        ARRAY_APPEND(*geometry->rings, run);
    }
    ARRAY_APPEND(table->polygons, added);
    ARRAY_APPEND(geometry->boxes, polygon->box);
    box_merge(&table->area_box, polygon->box);
}

static void append_area(struct route_table *table, struct geometry_buffers *geometry,
                        const struct selection *selection, uint32_t tier)
{
    for (uint32_t i = 0; i < selection->feature->polygon_count; i++)
        if (selection_get_polygon(selection, i)->ring_count)
            append_polygon(table, geometry, &selection->file->content.set,
                           selection_get_polygon(selection, i));
    struct area area = selection_make_area(table, selection, tier);
    ARRAY_APPEND(table->areas, area);
}

static country_id polygon_find_state(const struct index *index, uint32_t polygon, struct box box)
{
    country_id states[SAMPLE_SIDE * SAMPLE_SIDE];
    size_t count = 0;
    for (unsigned column = 0; column < SAMPLE_SIDE; column++) {
        for (unsigned row = 0; row < SAMPLE_SIDE; row++) {
            struct point point = {box.west + (box.east - box.west) * (column + 0.5) / SAMPLE_SIDE,
                                  box.south + (box.north - box.south) * (row + 0.5) / SAMPLE_SIDE};
            if (index_polygon_contains(index, polygon, point))
                states[count] = country_get_state(borders_find_country(point));
            else
                states[count] = 0;
            count += states[count] != 0;
        }
    }
    for (size_t i = 0; i < count; i++) {
        size_t same = 0;
        for (size_t j = 0; j < count; j++)
            same += states[j] == states[i];
        if (same * 100 >= count * STATE_MIN_PERCENT)
            return states[i];
    }
    return 0;
}

static void assign_polygon_states(struct route_table *table, const struct buffer *boxes)
{
    for (uint32_t i = 0; i < ARRAY_COUNT(struct box, *boxes); i++) {
        country_id state = polygon_find_state(&table->index, i, ARRAY_ITEMS(struct box, *boxes)[i]);
        ARRAY_ITEMS(struct area_polygon, table->polygons)[i].state = state;
        table->state_has_areas[state] = true;
    }
}

bool areas_compile(struct route_table *table, struct area_file *files, struct buffer *rings)
{
    const double same_size = 1 + 1e-9; /* tolerance for one outline with another winding or start */
    struct buffer list = {0};
    struct geometry_buffers geometry = {.rings = rings};
    for (const struct area_file *file = files; file; file = file->next)
        collect_selections(table, file, &list);
    struct selection *selections = ARRAY_ITEMS(struct selection, list);
    if (selections)
        qsort(selections, ARRAY_COUNT(struct selection, list), sizeof *selections,
              selection_compare);
    for (uint32_t i = 0, tier = 0; selections && i < ARRAY_COUNT(struct selection, list); i++) {
        tier += i && selections[i].km2 > selections[i - 1].km2 * same_size;
        append_area(table, &geometry, &selections[i], tier);
    }
    for (struct area_file *file = files; file; file = file->next)
        polygon_set_free(&file->content.set);
    table->index.points = ARRAY_ITEMS(struct point, geometry.points);
    table->index.point_count = ARRAY_COUNT(struct point, geometry.points);
    bool done = !list.failed && !geometry.points.failed && !rings->failed &&
                !geometry.boxes.failed && !table->polygons.failed && !table->areas.failed &&
                !table->unselected_areas.failed &&
                index_build(&table->index, ARRAY_ITEMS(struct run, *rings),
                            ARRAY_COUNT(struct run, *rings));
    if (done)
        assign_polygon_states(table, &geometry.boxes);
    buffer_free(&list);
    buffer_free(&geometry.boxes);
    return done;
}
