/*
 * Compiles peers' rules into a routing table. Each function reports its errors at `origin`, the
 * rule's file and line, and leaves `builder` usable, so that one run reports every error.
 */
#pragma once

#include "base/diagnostics.h"
#include "route/table.h"

struct route_builder;

/* Returns nullptr when out of memory. `diagnostics` must outlive the builder; strings need not. */
[[nodiscard]] struct route_builder *route_builder_new(struct diagnostics *diagnostics);

/* Sets the minimum search radius for the nearest area or country to `metres` (default 1000). */
void route_builder_set_nearest(struct route_builder *builder, double metres);

/*
 * Starts the peer `name`, with the next index from 0, and the rules that follow belong to it. A
 * lower `priority` is preferred. With `is_default`, the peer is a candidate for every call.
 */
void route_builder_add_peer(struct route_builder *builder, const char *name, unsigned priority,
                            bool is_default, struct origin origin);

/* Sets a bit for each of the peer's `services`. Peers with none in common may overlap. */
void route_builder_set_services(struct route_builder *builder, uint32_t services);

/* Adds `code`, one item of the `countries` key, such as "FR". */
void route_builder_add_country(struct route_builder *builder, const char *code,
                               struct origin origin);

/* Adds `code`, one item of the `mcc` key, such as "340" or "647-10". */
void route_builder_add_mcc(struct route_builder *builder, const char *code, struct origin origin);

/* Adds `region`, one item of the `civic` key: "AT/Wien" or "FR/Grand Est/Bas-Rhin/Strasbourg". */
void route_builder_add_civic(struct route_builder *builder, const char *region,
                             struct origin origin);

/*
 * Adds `path`, one item of the `areas` key. Each file is read once. If `property` is not nullptr,
 * only features whose `property` equals one of the `value_count` `values` are selected.
 */
void route_builder_add_areas(struct route_builder *builder, const char *path, const char *property,
                             const char *const *values, size_t value_count, struct origin origin);

/* Returns whether `property` = `value` selects a feature of `path` that the peer does not have. */
bool route_builder_would_add_area(struct route_builder *builder, const char *path,
                                  const char *property, const char *value);

/*
 * Frees `builder` and returns the compiled table, or nullptr if any rule had an error. With
 * `run_lint`, also warns of overlapping areas and unreachable rules.
 */
[[nodiscard]] struct route_table *route_builder_finish(struct route_builder *builder,
                                                       bool run_lint);
