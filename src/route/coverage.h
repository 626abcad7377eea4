/* Queries for drawing a map of a table's coverage. */
#pragma once

#include "route/geometry.h"
#include "route/table.h"

/*
 * Sets `box` to the bounds of all areas in `table` and of the mainlands of the countries that its
 * rules name. Returns false if `table` has neither.
 */
[[nodiscard]] bool route_table_get_bounds(const struct route_table *table, struct box *box);

/* Writes to `code` the country that contains `latitude`, `longitude` (degrees), or "". */
void route_find_country(double latitude, double longitude, char code[static 3]);

/* Returns a hash of the size, position and peers of each area in `table`, whatever their order. */
uint32_t route_table_hash_areas(const struct route_table *table);
