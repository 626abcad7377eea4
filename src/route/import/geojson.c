/*
 * The GeoJSON parser. A jansson tree needs ten times the memory of its text, so jansson parses one
 * feature at a time; that also gives each feature its line number.
 */
#include "route/import/geojson.h"

#include "base/array.h"
#include "base/charset.h"
#include "base/match.h"
#include "route/import/axes.h"
#include "route/import/convert.h"
#include "route/import/pagination.h"
#include "route/import/topojson.h"

constexpr char RECORD_SEPARATOR = 0x1E; /* starts each text of a sequence (RFC 8142) */
constexpr unsigned MAX_COLLECTION_DEPTH = 8;

struct reader {
    struct geojson *file;
    struct diagnostics *diagnostics;
    struct span rest;
    struct origin position; /* where `rest` starts */
    struct origin feature;  /* where the feature being read starts */
    unsigned collection_count;
    unsigned skipped; /* count of geometries and rings that enclose no area */
    struct origin first_skipped;
    struct pagination pagination;
};

/* `types` are separated by spaces. */
static bool has_type(const json_t *object, const char *types)
{
    return match_keyword(types, span_wrap(json_string_value(json_object_get(object, "type"))));
}

static bool reader_fail(struct reader *reader, struct origin origin, const char *reason)
{
    diagnostics_add_error(reader->diagnostics, origin, "%s", reason);
    return false;
}

static void reader_count_skipped(struct reader *reader)
{
    if (reader->skipped++ == 0)
        reader->first_skipped = reader->feature;
}

static bool read_ring(struct reader *reader, const json_t *positions, bool *kept)
{
    struct polygon_set *set = &reader->file->set;
    uint32_t first = ARRAY_COUNT(struct point, set->points);
    bool valid = json_is_array(positions);
    for (size_t i = 0; valid && i < json_array_size(positions); i++) {
        const json_t *x = json_array_get(json_array_get(positions, i), 0);
        const json_t *y = json_array_get(json_array_get(positions, i), 1);
        struct point point = {json_number_value(x), json_number_value(y)};
        valid = json_is_number(x) && json_is_number(y);
        ARRAY_APPEND(set->points, point);
    }
    if (!valid)
        return reader_fail(reader, reader->feature,
                           "a ring must be a list of [longitude, latitude] numbers; a Polygon's "
                           "coordinates start [[[ and a MultiPolygon's [[[[");
    *kept = polygon_set_end_ring(set, first);
    if (!*kept && json_array_size(positions))
        reader_count_skipped(reader);
    return true;
}

static bool read_polygon(struct reader *reader, const json_t *rings)
{
    struct geojson *file = reader->file;
    uint32_t first = ARRAY_COUNT(struct ring, file->set.rings);
    if (!json_is_array(rings))
        return reader_fail(reader, reader->feature, "a polygon's coordinates must be a list");
    for (size_t i = 0; i < json_array_size(rings); i++) {
        bool kept;
        if (!read_ring(reader, json_array_get(rings, i), &kept))
            return false;
        if (i == 0 && !kept)
            return true;
    }
    polygon_set_end_polygon(&file->set, first, ARRAY_COUNT(struct feature, file->features));
    return true;
}

static bool read_geometry(struct reader *reader, const json_t *geometry, unsigned depth)
{
    const json_t *coordinates = json_object_get(geometry, "coordinates");
    const json_t *members = json_object_get(geometry, "geometries");
    bool valid =
        axes_check_crs(json_object_get(geometry, "crs"), reader->feature, reader->diagnostics);
    if (!valid || !geometry || json_is_null(geometry) || json_is_null(coordinates))
        return valid;
    if (has_type(geometry, "Polygon"))
        return read_polygon(reader, coordinates);
    if (has_type(geometry, "MultiPolygon") && json_is_array(coordinates)) {
        for (size_t i = 0; valid && i < json_array_size(coordinates); i++)
            valid = read_polygon(reader, json_array_get(coordinates, i));
    } else if (has_type(geometry, "GeometryCollection") && depth < MAX_COLLECTION_DEPTH) {
        for (size_t i = 0; valid && i < json_array_size(members); i++)
            valid = read_geometry(reader, json_array_get(members, i), depth + 1);
    } else if (has_type(geometry, "Point MultiPoint LineString MultiLineString")) {
        reader_count_skipped(reader);
    } else if (json_object_get(geometry, "rings")) {
        convert_report(reader->diagnostics, reader->feature, CONVERT_ANY_FORMAT,
                       "this is not a GeoJSON geometry but Esri's JSON");
        return false;
    } else {
        return reader_fail(
            reader, reader->feature,
            json_object_get(geometry, "error")
                ? "this is not a GeoJSON geometry but a server's error; download the data again"
                : "this is not a GeoJSON geometry: it needs a \"type\" such as Polygon, and "
                  "\"coordinates\"");
    }
    return valid;
}

/* `object` is a Feature or a bare geometry. */
static bool read_feature(struct reader *reader, json_t *object)
{
    struct geojson *file = reader->file;
    json_t *geometry = json_object_get(object, "geometry"), *id = json_object_get(object, "id");
    json_t *properties = json_object_get(object, "properties");
    struct feature feature = {.line = reader->feature.line,
                              .collection = reader->collection_count,
                              .first_polygon = ARRAY_COUNT(struct polygon, file->set.polygons)};
    if (geometry || has_type(object, "Feature")) {
        if (!axes_check_crs(json_object_get(object, "crs"), reader->feature, reader->diagnostics))
            return false;
    } else {
        geometry = object;
    }
    if (!read_geometry(reader, geometry, 0))
        return false;
    feature.polygon_count = ARRAY_COUNT(struct polygon, file->set.polygons) - feature.first_polygon;
    if (!buffer_reserve(&file->features, sizeof feature))
        return reader_fail(reader, reader->feature, "out of memory");
    feature.properties = json_is_object(properties) ? json_incref(properties) : json_object();
    const char *layer = json_string_value(json_object_get(feature.properties, "layer"));
    feature.layer = layer ? layer : "";
    ARRAY_APPEND(file->features, feature);
    if (id && !json_object_get(feature.properties, "id") &&
        json_object_set(feature.properties, "id", id) != 0)
        return reader_fail(reader, reader->feature, "out of memory");
    return true;
}

static void reader_advance(struct reader *reader, size_t length)
{
    reader->position.line += span_count_lines((struct span){reader->rest.data, length});
    reader->rest = span_skip_bytes(reader->rest, length);
}

/* Skips white space and returns the next character, or 0 at the end. */
static char reader_peek(struct reader *reader)
{
    while (reader->rest.length &&
           (ascii_is_space(*reader->rest.data) || *reader->rest.data == RECORD_SEPARATOR))
        reader_advance(reader, 1);
    return (char)(reader->rest.length ? *reader->rest.data : 0);
}

static bool reader_consume(struct reader *reader, char delimiter)
{
    bool found = reader_peek(reader) == delimiter;
    reader_advance(reader, found);
    return found;
}

static bool reader_expect(struct reader *reader, char delimiter)
{
    if (reader_consume(reader, delimiter))
        return true;
    diagnostics_add_error(reader->diagnostics, reader->position, "invalid JSON: %s '%c'",
                          reader->rest.length ? "expected" : "the file is truncated before a",
                          delimiter);
    return false;
}

/*
 * Records the repeated key that ends at `offset` in reader->rest, and returns true, if it may be a
 * property: that is ambiguous only if areas are selected by it.
 */
static bool reader_record_duplicate_key(struct reader *reader, size_t offset)
{
    const char *end = reader->rest.data + offset - 1;
    const char *quote = memrchr(reader->rest.data, '"', offset - 1);
    struct span value = span_skip_bytes(reader->rest, offset);
    span_cut(&value, ':');
    value = span_trim(value);
    if (!quote || !value.length || strchr("{[", value.data[0]) ||
        span_equal((struct span){quote, (size_t)(end - quote)}, SPAN("\"type")))
        return false;
    json_t **keys = &reader->file->duplicate_keys;
    *keys = *keys ? *keys : json_object();
    return json_object_setn_new(*keys, quote + 1, (size_t)(end - quote - 1), json_null()) == 0;
}

/* Returns the next JSON value, or nullptr after reporting an error. */
static json_t *reader_parse_value(struct reader *reader)
{
    constexpr size_t flags =
        JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL;
    json_error_t error;
    reader_peek(reader);
    struct span text = reader->rest;
    json_t *value = json_loadb(text.data, text.length, flags | JSON_REJECT_DUPLICATES, &error);
    if (!value && json_error_code(&error) == json_error_duplicate_key &&
        reader_record_duplicate_key(reader, (size_t)error.position))
        value = json_loadb(text.data, text.length, flags, &error);
    if (value) {
        reader_advance(reader, (size_t)error.position);
        return value;
    }
    struct origin origin = reader->position;
    origin.line += error.line > 1 ? (unsigned)error.line - 1 : 0;
    diagnostics_add_error(reader->diagnostics, origin, "invalid JSON: %s",
                          error.text[0] ? error.text : "out of memory");
    return nullptr;
}

/* Reads an array of features, whose '[' has been consumed. */
static bool read_features(struct reader *reader)
{
    if (reader_consume(reader, ']'))
        return true;
    do {
        reader_peek(reader);
        reader->feature = reader->position;
        json_t *object = reader_parse_value(reader);
        bool valid = object && read_feature(reader, object);
        json_decref(object);
        if (!valid)
            return false;
    } while (reader_consume(reader, ','));
    reader->collection_count++;
    return reader_expect(reader, ']');
}

/* Reads one member into `object`. A "features" array is streamed, and stored there as null. */
static bool read_member(struct reader *reader, json_t *object)
{
    json_t *name = reader_parse_value(reader), *value = nullptr;
    const char *key = json_string_value(name);
    struct origin origin = reader->position;
    if (name && !key)
        reader_fail(reader, origin, "invalid JSON: expected a member's name in quotes");
    if (key && json_object_get(object, key) && strcmp(key, "features") != 0) {
        diagnostics_add_error(reader->diagnostics, origin,
                              "invalid JSON: duplicate object key \"%.40s\"", key);
    } else if (key && reader_expect(reader, ':')) {
        if (strcmp(key, "features") == 0 && reader_consume(reader, '['))
            value = read_features(reader) ? json_null() : nullptr;
        else
            value = reader_parse_value(reader);
    }
    bool valid =
        value && (strcmp(key, "crs") != 0 || axes_check_crs(value, origin, reader->diagnostics));
    if (valid && json_object_set(object, key, value) != 0)
        valid = reader_fail(reader, origin, "out of memory");
    json_decref(value);
    json_decref(name);
    return valid;
}

static bool reader_on_topology_feature(void *reader, json_t *feature)
{
    return read_feature(reader, feature);
}

static bool read_topology(struct reader *reader, json_t *topology)
{
    unsigned errors = reader->diagnostics->error_count;
    const char *error_message = topojson_read(topology, reader_on_topology_feature, reader);
    return error_message ? reader_fail(reader, reader->feature, error_message)
                         : reader->diagnostics->error_count == errors;
}

/* Reads a top-level object, whose '{' has been consumed. */
static bool read_object(struct reader *reader)
{
    struct origin start = reader->position;
    json_t *object = json_object();
    bool valid = reader_peek(reader) == '}' || read_member(reader, object);
    while (valid && reader_consume(reader, ','))
        valid = read_member(reader, object);
    valid = valid && reader_expect(reader, '}');
    reader->file->axes_confirmed |=
        span_equal(span_wrap(json_string_value(json_object_get(object, "axes"))), SPAN("lon-lat"));
    reader->feature = start;
    pagination_read(&reader->pagination, object);
    if (valid && has_type(object, "Topology"))
        valid = read_topology(reader, object);
    else if (valid && !json_is_null(json_object_get(object, "features")))
        valid = read_feature(reader, object);
    json_decref(object);
    return valid;
}

/* `original` is the file's content before charset conversion. */
static bool read_document(struct reader *reader, struct span original)
{
    if (reader_peek(reader) != '{' && reader_peek(reader) != '[') {
        if (span_trim(original).length && (reader->rest.length || original.data[0] == 0))
            convert_report_format(reader->diagnostics, reader->position.file, original);
        else
            reader_fail(reader, reader->position, "the file is empty");
        return false;
    }
    do {
        if (reader_consume(reader, '[') ? !read_features(reader)
                                        : !reader_expect(reader, '{') || !read_object(reader))
            return false;
    } while (reader_peek(reader) == '{');
    if (reader->rest.length)
        return reader_fail(reader, reader->position, "invalid JSON: text follows the last object");
    return true;
}

static const char *detect_charset(struct span text)
{
    const char *wide = charset_detect_utf16(text);
    return wide || charset_is_utf8(text) ? wide : "WINDOWS-1252";
}

/* Returns the length of a leading NaN or infinity in `text`, as Python and R write them, or 0. */
static size_t measure_non_finite_literal(struct span text)
{
    static const char *const literals[] = {"nan", "infinity", "inf"};
    size_t sign = text.data[0] == '-';
    for (size_t i = 0; i < ARRAY_LENGTH(literals); i++) {
        struct span literal = span_wrap(literals[i]);
        if (text.length >= sign + literal.length &&
            span_equal_fold((struct span){text.data + sign, literal.length}, literal))
            return sign + literal.length;
    }
    return 0;
}

/* Copies `text` to `out` with null for each NaN or infinity. `out` stays empty if it has none. */
static void replace_non_finite_literals(struct span text, struct buffer *out)
{
    size_t copied = 0;
    bool in_string = false;
    for (size_t at = 0; at < text.length; at++) {
        char c = ascii_fold_case(text.data[at]);
        in_string ^= c == '"';
        at += in_string && c == '\\';
        size_t length =
            !in_string && (c == 'n' || c == 'i' || c == '-')
                ? measure_non_finite_literal((struct span){text.data + at, text.length - at})
                : 0;
        if (length) {
            buffer_append(out, text.data + copied, at - copied);
            buffer_append_text(out, "null");
            copied = at + length;
            at = copied - 1;
        }
    }
    if (copied)
        buffer_append(out, text.data + copied, text.length - copied);
}

bool geojson_read(struct geojson *file, struct span text, const char *path,
                  struct diagnostics *diagnostics)
{
    struct reader reader = {
        .file = file, .diagnostics = diagnostics, .rest = text, .position = {path, 1}};
    struct buffer converted = {0}, replaced = {0};
    const char *charset = detect_charset(text);
    bool valid = !charset || charset_convert(charset, text, &converted);
    if (!valid)
        convert_report_format(diagnostics, path, text);
    if (charset)
        reader.rest = span_wrap(buffer_get_text(&converted));
    while (span_starts_with(reader.rest, SPAN("\xEF\xBB\xBF")))
        reader_advance(&reader, 3);
    replace_non_finite_literals(reader.rest, &replaced);
    if (replaced.failed)
        valid = reader_fail(&reader, (struct origin){path, 0}, "out of memory");
    else if (replaced.length)
        reader.rest = buffer_get_span(&replaced);
    valid = valid && read_document(&reader, text);
    buffer_free(&replaced);
    buffer_free(&converted);
    if (valid)
        polygon_set_restore_holes(&file->set);
    if (valid && polygon_set_has_failed(&file->set))
        valid = reader_fail(&reader, (struct origin){path, 0}, "out of memory");
    if (valid && reader.skipped)
        diagnostics_add_warning(
            diagnostics, reader.first_skipped,
            "ignoring a point, a line or a ring of under three vertices (%u in the file): "
            "only polygons are areas",
            reader.skipped);
    if (valid)
        pagination_check(&reader.pagination, ARRAY_COUNT(struct feature, file->features), path,
                         diagnostics);
    return valid && axes_check_coordinates(file, path, diagnostics);
}

void geojson_free(struct geojson *file)
{
    for (uint32_t i = 0; i < ARRAY_COUNT(struct feature, file->features); i++)
        json_decref(ARRAY_ITEMS(struct feature, file->features)[i].properties);
    json_decref(file->duplicate_keys);
    buffer_free(&file->features);
    polygon_set_free(&file->set);
}
