/* Matches feature properties against the values in a configuration file. */
#include "route/import/select.h"

#include <stdlib.h>

#include "base/array.h"
#include "base/match.h"
#include "route/name.h"

constexpr size_t MAX_EXAMPLES = 8;

static const char *const name_properties[] = {"name", "nom", "nombre", "nome", "naam", "gen"};

/* Returns the value of `property`. Ignores the key's letter case if there is no exact match. */
static const json_t *feature_get_property(const struct feature *feature, const char *property)
{
    json_t *value = json_object_get(feature->properties, property);
    for (void *at = json_object_iter(feature->properties); at && !value;
         at = json_object_iter_next(feature->properties, at))
        if (span_equal_fold(span_wrap(json_object_iter_key(at)), span_wrap(property)))
            value = json_object_iter_value(at);
    return value;
}

/* Unless `exactly`, ignores case, accents and spaces; but "1-12" never matches "11-2". */
static bool text_matches(struct span value, struct span text, bool exactly)
{
    if (exactly || strpbrk(text.data, "0123456789"))
        return exactly ? span_equal(value, text) : span_equal_fold(span_trim(value), text);
    uint64_t name = name_hash(text).loose;
    return name && name == name_hash(value).loose;
}

struct entry {
    uint64_t key; /* equal for a value and every string that could match it */
    const json_t *value;
    uint32_t feature;
};

static uint64_t number_get_key(double number)
{
    uint64_t key = 0;
    if (number != 0)
        memcpy(&key, &number, sizeof key);
    return key;
}

static struct span value_get_text(const json_t *value)
{
    if (json_is_boolean(value))
        return span_wrap(json_is_true(value) ? "true" : "false");
    return span_wrap(json_string_value(value));
}

static void entries_add(struct buffer *entries, const json_t *value, uint32_t feature)
{
    struct entry entry = {name_hash(value_get_text(value)).loose, value, feature};
    if (json_is_number(value))
        entry.key = number_get_key(json_number_value(value));
    if (json_is_number(value) || value_get_text(value).length)
        ARRAY_APPEND(*entries, entry);
}

static int entry_compare(const void *left, const void *right)
{
    const struct entry *a = left, *b = right;
    return (a->key > b->key) - (a->key < b->key);
}

static void selector_sort(struct selector *selector, const struct geojson *file,
                          const char *property)
{
    buffer_clear(&selector->property);
    buffer_clear(&selector->entries);
    buffer_append_text(&selector->property, property);
    for (uint32_t i = 0; i < ARRAY_COUNT(struct feature, file->features); i++) {
        const struct feature *feature = &ARRAY_ITEMS(struct feature, file->features)[i];
        const json_t *value =
            feature->polygon_count ? feature_get_property(feature, property) : nullptr;
        entries_add(&selector->entries, value, i);
        for (size_t j = 0; j < json_array_size(value); j++)
            entries_add(&selector->entries, json_array_get(value, j), i);
    }
    if (selector->entries.length)
        qsort(selector->entries.data, ARRAY_COUNT(struct entry, selector->entries),
              sizeof(struct entry), entry_compare);
}

/* If `text` is nullptr, `key` is that of a number. */
static void selector_collect(const struct selector *selector, uint64_t key, const char *text,
                             bool exactly, struct buffer *found)
{
    const struct entry *entries = ARRAY_ITEMS(struct entry, selector->entries);
    size_t count = ARRAY_COUNT(struct entry, selector->entries), at = 0;
    for (size_t end = count; at < end;) {
        size_t middle = (at + end) / 2;
        if (entries[middle].key < key)
            at = middle + 1;
        else
            end = middle;
    }
    for (; at < count && entries[at].key == key; at++)
        if (json_is_number(entries[at].value)
                ? !text
                : text && text_matches(value_get_text(entries[at].value), span_wrap(text), exactly))
            ARRAY_APPEND(*found, entries[at].feature);
}

static void selector_find_value(const struct selector *selector, const char *text,
                                struct buffer *found)
{
    char *end;
    double number = strtod(text, &end);
    uint64_t key = name_hash(span_wrap(text)).loose;
    if (end != text && !*end)
        selector_collect(selector, number_get_key(number), nullptr, true, found);
    selector_collect(selector, key, text, true, found);
    if (found->length == 0)
        selector_collect(selector, key, text, false, found);
}

void selector_find(struct selector *selector, const struct geojson *file, const char *property,
                   const char *text, struct buffer *found)
{
    if (!span_equal(buffer_get_span(&selector->property), span_wrap(property)))
        selector_sort(selector, file, property);
    selector_find_value(selector, text, found);
    struct span value = span_wrap(text), layer = span_cut(&value, '/');
    if (found->length == 0 && layer.length && value.length) {
        selector_find_value(selector, value.data, found);
        uint32_t *indexes = ARRAY_ITEMS(uint32_t, *found), kept = 0;
        for (uint32_t i = 0; i < ARRAY_COUNT(uint32_t, *found); i++)
            if (span_equal_fold(
                    layer,
                    span_wrap(ARRAY_ITEMS(struct feature, file->features)[indexes[i]].layer)))
                indexes[kept++] = indexes[i];
        found->length = kept * sizeof *indexes;
    }
    found->failed |= selector->entries.failed;
}

void selector_free(struct selector *selector)
{
    buffer_free(&selector->property);
    buffer_free(&selector->entries);
}

const char *feature_get_name(const struct feature *feature)
{
    for (size_t i = 0; i < ARRAY_LENGTH(name_properties); i++)
        if (json_is_string(feature_get_property(feature, name_properties[i])))
            return json_string_value(feature_get_property(feature, name_properties[i]));
    return json_string_value(feature_get_property(feature, "id"));
}

bool property_is_identifier(const char *property)
{
    return match_keyword("id code", span_wrap(property));
}

static bool features_differ(const struct feature *a, const struct feature *b, const char *property)
{
    const json_t *left = feature_get_property(a, property),
                 *right = feature_get_property(b, property);
    return left && right && !json_equal(left, right);
}

/*
 * Many features may share a value: the parts of one area, or the areas of one region. That is a
 * coincidence if the value is an id or a name that stands for two things.
 */
static bool features_share_by_coincidence(const struct feature *a, const struct feature *b,
                                          const char *property, const char *text,
                                          uint32_t match_count)
{
    const char *value = json_string_value(feature_get_property(a, property));
    bool is_name = false, names_differ = false;
    for (size_t i = 0; i < ARRAY_LENGTH(name_properties); i++) {
        is_name |= strcasecmp(property, name_properties[i]) == 0;
        names_differ |= features_differ(a, b, name_properties[i]);
    }
    if (strcmp(a->layer, b->layer) != 0)
        return is_name || property_is_identifier(property) || match_count == 2;
    if (is_name && value && strcmp(value, text) != 0 &&
        json_is_string(feature_get_property(b, property)) &&
        name_hash(span_wrap(value)).exact !=
            name_hash(value_get_text(feature_get_property(b, property))).exact)
        return true; /* they differ in accents, and `text` is neither */
    if (is_name)
        return features_differ(a, b, "code");
    return names_differ && property_is_identifier(property) &&
           (a->collection != b->collection || strcasecmp(property, "id") == 0);
}

bool features_check_ambiguity(const struct geojson *file, const char *path, const char *property,
                              const char *text, const struct buffer *found, struct buffer *error)
{
    if (feature_get_property(&(struct feature){.properties = file->duplicate_keys}, property)) {
        buffer_printf(error, "%s is ambiguous in %s: a feature has that duplicate object key",
                      property, path);
        return false;
    }
    const struct feature *features = ARRAY_ITEMS(struct feature, file->features);
    const uint32_t *indexes = ARRAY_ITEMS(uint32_t, *found), count = ARRAY_COUNT(uint32_t, *found);
    for (uint32_t i = 1; i < count; i++) {
        const struct feature *pair[] = {&features[indexes[0]], &features[indexes[i]]};
        if (!features_share_by_coincidence(pair[0], pair[1], property, text, count))
            continue;
        buffer_printf(error, "%s = \"%s\" is ambiguous in %s: it matches ", property, text, path);
        for (size_t j = 0; j < 2; j++) {
            const char *name = feature_get_name(pair[j]);
            buffer_printf(error, "%s\"%.50s\" (line %u%s%.50s)", j ? " and " : "",
                          name ? name : text, pair[j]->line, *pair[j]->layer ? ", layer " : "",
                          pair[j]->layer);
        }
        if (strcmp(pair[0]->layer, pair[1]->layer) != 0 && *pair[0]->layer)
            buffer_printf(error, "; name the layer, as in %.50s/%s", pair[0]->layer, text);
        else
            buffer_append_text(error, "; select by another property");
        return false;
    }
    return true;
}

void features_describe(const struct geojson *file, const char *property, struct buffer *out)
{
    const struct feature *features = ARRAY_ITEMS(struct feature, file->features);
    const json_t *before = nullptr;
    size_t example_count = 0, count = ARRAY_COUNT(struct feature, file->features);
    for (size_t i = 0; i < count && example_count < MAX_EXAMPLES; i++) {
        const json_t *value = feature_get_property(&features[i], property);
        if (!(json_is_string(value) || json_is_number(value)) || json_equal(value, before))
            continue;
        buffer_append_text(out, example_count++ ? ", " : "its values include ");
        if (json_is_string(value))
            buffer_printf(out, "\"%.40s\"", json_string_value(value));
        else
            buffer_printf(out, "%.15g", json_number_value(value));
        before = value;
    }
    if (example_count)
        return;
    json_t *properties = count ? features[0].properties : nullptr;
    for (void *at = json_object_iter(properties); at; at = json_object_iter_next(properties, at))
        buffer_printf(out, "%s%.40s", example_count++ ? ", " : "the properties are ",
                      json_object_iter_key(at));
    if (!example_count)
        buffer_append_text(out, "the features have no properties");
}
