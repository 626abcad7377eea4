/* The geographic bounds of a table's rules. */
#include "route/coverage.h"

#include "base/hash.h"
#include <math.h>

#include "route/borders.h"
#include "route/compiled.h"

bool route_table_get_bounds(const struct route_table *table, struct box *box)
{
    struct box all = table->area_box, part;
    for (unsigned country = 0; country < COUNTRY_IDS; country++)
        if (table->country_rules[country] && borders_get_country_box((country_id)country, &part))
            box_merge(&all, part);
    *box = (struct box){fmax(all.west, -180), all.south, fmin(all.east, 180), all.north};
    return box->west <= box->east;
}

void route_find_country(double latitude, double longitude, char code[static 3])
{
    country_format(borders_find_country((struct point){longitude, latitude}), code);
}

uint32_t route_table_hash_areas(const struct route_table *table)
{
    uint32_t sum = 0;
    for (uint32_t i = 0; i < ARRAY_COUNT(struct area, table->areas); i++) {
        const struct area *area = table_get_area(table, i);
        uint32_t hash = hash_combine((uint32_t)(int64_t)(area->interior_point.x * 1e5),
                                     (uint32_t)(int64_t)(area->interior_point.y * 1e5));
        hash = hash_combine(hash, (uint32_t)(int64_t)(area->km2 * 1e4));
        FOR_EACH_RULE (rule, table, area->rules) {
            const char *peer = table_get_text(table, table_get_peer(table, rule->peer)->name);
            sum += hash_combine(hash, span_hash_fold(span_wrap(peer)));
        }
    }
    return sum;
}
