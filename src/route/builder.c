/* Validates each rule as it is added, and links it into the table. */
#include "route/builder.h"

#include <stdlib.h>

#include "route/analysis/lint.h"
#include "route/borders.h"
#include "route/import/areas.h"

struct route_builder {
    struct route_table *table;
    struct diagnostics *diagnostics;
    struct area_file *files;
    bool failed;

    /*
     * A peer's `select` values may match in any of its files, so they are checked after the last.
     */
    json_t *selected; /* maps each value to [path, feature name] once it has matched, else to an
                         error message */
    unsigned selected_line;
};

#define BUILDER_ERROR(builder, origin, ...)                                                        \
    ((builder)->failed = true, diagnostics_add_error((builder)->diagnostics, origin, __VA_ARGS__))

struct route_builder *route_builder_new(struct diagnostics *diagnostics)
{
    struct route_builder *builder = malloc(sizeof *builder);
    struct route_table *table = calloc(1, sizeof *table);
    json_t *selected = json_object();
    if (!builder || !table || !selected) {
        free(builder);
        free(table);
        json_decref(selected);
        return nullptr;
    }
    table->area_box = BOX_EMPTY;
    table->nearest_metres = DEFAULT_NEAREST_METRES;
    buffer_append(&table->rules, &(struct rule){0}, sizeof(struct rule));
    *builder =
        (struct route_builder){.table = table, .diagnostics = diagnostics, .selected = selected};
    return builder;
}

void route_builder_set_nearest(struct route_builder *builder, double metres)
{
    builder->table->nearest_metres = metres;
}

static uint32_t builder_get_current_peer(const struct route_builder *builder)
{
    return ARRAY_COUNT(struct table_peer, builder->table->peers) - 1;
}

/* Prepends a rule of the current peer to `chain`. */
static void builder_add_rule(struct route_builder *builder, uint32_t *chain, int32_t detail,
                             struct origin origin)
{
    struct buffer *rules = &builder->table->rules;
    struct rule rule = {*chain, builder_get_current_peer(builder), detail, origin.line};
    ARRAY_APPEND(*rules, rule);
    if (!rules->failed)
        *chain = ARRAY_COUNT(struct rule, *rules) - 1;
}

static void builder_end_peer(struct route_builder *builder)
{
    const struct route_table *table = builder->table;
    json_t *selected = builder->selected;
    for (void *at = json_object_iter(selected); at && !table->peers.failed;
         at = json_object_iter_next(selected, at)) {
        const char *error_message = json_string_value(json_object_iter_value(at));
        struct origin origin = {
            table_get_text(table, table_get_peer(table, builder_get_current_peer(builder))->file),
            builder->selected_line};
        if (error_message)
            BUILDER_ERROR(builder, origin, "%s", error_message);
    }
    json_object_clear(selected);
}

void route_builder_add_peer(struct route_builder *builder, const char *name, unsigned priority,
                            bool is_default, struct origin origin)
{
    struct route_table *table = builder->table;
    builder_end_peer(builder);
    struct table_peer peer = {.name = table_add_text(table, name), .priority = priority};
    peer.file = table_add_text(table, origin.file ? origin.file : "rules");
    ARRAY_APPEND(table->peers, peer);
    if (is_default) {
        builder_add_rule(builder, &table->default_rules, 0, origin);
        table->default_count++;
    }
}

void route_builder_set_services(struct route_builder *builder, uint32_t services)
{
    if (!builder->table->peers.failed)
        ARRAY_ITEMS(struct table_peer, builder->table->peers)
    [builder_get_current_peer(builder)].services = services;
}

static country_id builder_read_country(struct route_builder *builder, struct span code,
                                       struct origin origin)
{
    struct box box;
    country_id country = country_parse(code);
    if (borders_get_country_box(country, &box))
        return country;
    BUILDER_ERROR(builder, origin,
                  "'%.*s' is not a country: use its two-letter ISO 3166-1 code, such as FR",
                  SPAN_ARGS(code));
    return 0;
}

void route_builder_add_country(struct route_builder *builder, const char *code,
                               struct origin origin)
{
    country_id country = builder_read_country(builder, span_wrap(code), origin);
    if (country)
        builder_add_rule(builder, &builder->table->country_rules[country], 0, origin);
}

void route_builder_add_mcc(struct route_builder *builder, const char *code, struct origin origin)
{
    struct span network = span_wrap(code), country = span_cut(&network, '-');
    bool has_mnc = strchr(code, '-') != nullptr;
    uint64_t mcc, mnc = 0;
    if (country.length != 3 || !span_parse_number(country, MCC_LIMIT - 1, &mcc) ||
        (has_mnc && (network.length > 3 || !span_parse_number(network, MCC_LIMIT - 1, &mnc)))) {
        BUILDER_ERROR(builder, origin,
                      "'%s' is not a mobile network: write an MCC (208) or an MCC-MNC (647-10)",
                      code);
        return;
    }
    builder_add_rule(builder, &builder->table->mcc_rules[mcc], has_mnc ? (int32_t)mnc : ANY_MNC,
                     origin);
}

void route_builder_add_civic(struct route_builder *builder, const char *text, struct origin origin)
{
    struct route_table *table = builder->table;
    struct span rest = span_wrap(text);
    struct civic_region region = {.text = table_add_text(table, text)};
    region.country = builder_read_country(builder, span_trim(span_cut(&rest, '/')), origin);
    for (unsigned level = 0; level < CIVIC_LEVELS && rest.length; level++) {
        region.names[level] = name_hash(span_cut(&rest, '/'));
        region.depth = region.names[level].loose ? level + 1 : region.depth;
    }
    if (!region.country)
        return;
    for (const char *at = strchr(text, ' '); at; at = strchr(at + 1, ' ')) {
        if (strspn(at + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == 2 && at[3] == '/' &&
            borders_get_country_box(country_parse((struct span){at + 1, 2}), &(struct box){})) {
            BUILDER_ERROR(builder, origin, "'%s' has two regions; separate them with a comma",
                          text);
            return;
        }
    }
    if (rest.length || region.depth == 0) {
        BUILDER_ERROR(builder, origin,
                      "'%s' must be a country and one to four levels below it, such as AT/Wien; "
                      "for a whole country use `countries`",
                      text);
        return;
    }
    builder_add_rule(builder,
                     &table->civic_rules[region.names[region.depth - 1].loose % CIVIC_BUCKETS],
                     (int32_t)ARRAY_COUNT(struct civic_region, table->regions), origin);
    ARRAY_APPEND(table->regions, region);
}

static bool builder_lacks_area(const struct route_builder *builder, const struct area_file *file,
                               uint32_t feature)
{
    uint32_t last = file->rules[feature];
    return ARRAY_ITEMS(struct feature, file->content.features)[feature].polygon_count &&
           (!last ||
            table_get_rule(builder->table, last)->peer != builder_get_current_peer(builder));
}

static void builder_add_area_rule(struct route_builder *builder, struct area_file *file,
                                  uint32_t feature, struct origin origin)
{
    if (builder_lacks_area(builder, file, feature))
        builder_add_rule(builder, &file->rules[feature], 0, origin);
}

bool route_builder_would_add_area(struct route_builder *builder, const char *path,
                                  const char *property, const char *value)
{
    struct area_file *file =
        area_files_open(&builder->files, path, (struct origin){0}, builder->diagnostics);
    struct buffer found = {0};
    if (file)
        selector_find(&file->selector, &file->content, property, value, &found);
    bool is_new =
        found.length && builder_lacks_area(builder, file, ARRAY_ITEMS(uint32_t, found)[0]);
    buffer_free(&found);
    return is_new;
}

static void builder_select_features(struct route_builder *builder, struct area_file *file,
                                    const char *property, const char *value, struct origin origin)
{
    struct buffer found = {0}, error = {0};
    json_t *earlier = json_object_get(builder->selected, value), *outcome = json_incref(earlier);
    bool is_valid = area_file_select(file, property, value, &found, &error);
    for (uint32_t i = 0; i < ARRAY_COUNT(uint32_t, found); i++)
        builder_add_area_rule(builder, file, ARRAY_ITEMS(uint32_t, found)[i], origin);
    if (is_valid) {
        const char *name = feature_get_name(ARRAY_ITEMS(struct feature, file->content.features) +
                                            ARRAY_ITEMS(uint32_t, found)[0]);
        const char *other = json_string_value(json_array_get(earlier, 1));
        if (property_is_identifier(property) && name && other && strcmp(name, other) != 0)
            BUILDER_ERROR(builder, origin,
                          "%s = \"%s\" is ambiguous: it is \"%s\" in %s, and \"%s\" in %s; select "
                          "by another property",
                          property, value, other, json_string_value(json_array_get(earlier, 0)),
                          name, file->path);
        json_decref(outcome);
        outcome = json_pack("[o s?]", json_string_nocheck(file->path), name);
    } else if (found.length || found.failed) {
        BUILDER_ERROR(builder, origin, "%s", buffer_get_text(&error));
    }
    outcome = outcome || found.length ? outcome : json_string_nocheck(buffer_get_text(&error));
    builder->selected_line = origin.line;
    if (json_object_set_new_nocheck(builder->selected, value, outcome) != 0 && !builder->failed)
        BUILDER_ERROR(builder, origin, "out of memory");
    buffer_free(&found);
    buffer_free(&error);
}

void route_builder_add_areas(struct route_builder *builder, const char *path, const char *property,
                             const char *const *values, size_t value_count, struct origin origin)
{
    struct area_file *file = area_files_open(&builder->files, path, origin, builder->diagnostics);
    if (!file) {
        builder->failed = true;
    } else if (file->content.set.polygons.length == 0) {
        BUILDER_ERROR(builder, origin, "%s has no Polygon or MultiPolygon", path);
    } else if (!property) {
        for (uint32_t i = 0; i < ARRAY_COUNT(struct feature, file->content.features); i++)
            builder_add_area_rule(builder, file, i, origin);
    } else if (value_count == 0) {
        BUILDER_ERROR(builder, origin, "no value of %s is selected", property);
    } else {
        for (size_t i = 0; i < value_count; i++)
            builder_select_features(builder, file, property, values[i], origin);
    }
}

struct route_table *route_builder_finish(struct route_builder *builder, bool run_lint)
{
    struct route_table *table = builder->table;
    struct buffer rings = {0};
    builder_end_peer(builder);
    if (!builder->failed && (!areas_compile(table, builder->files, &rings) || table->peers.failed ||
                             table->rules.failed || table->regions.failed || table->texts.failed ||
                             (run_lint && !table_lint(table, &rings, builder->diagnostics))))
        BUILDER_ERROR(builder, (struct origin){0}, "out of memory while compiling the routes");
    if (builder->failed) {
        route_table_free(table);
        table = nullptr;
    }
    buffer_free(&rings);
    area_files_free(builder->files);
    json_decref(builder->selected);
    free(builder);
    return table;
}
