/* The entity list: the network's domains and their types. Immutable once built. */
#pragma once

#include "base/span.h"

enum entity_type {
    ENTITY_AP,
    ENTITY_PSP,
    ENTITY_ASP,
    ENTITY_PSAP,
    ENTITY_TYPE_COUNT
};

#define ENTITY_BIT(type) (1U << (type))

/* Returns "AP", "PSP", "ASP" or "PSAP" for `type`. */
const char *entity_type_get_name(enum entity_type type);

/* Parses `name`, in any letter case, into `type`. Returns false if it is unknown. */
bool entity_type_parse(struct span name, enum entity_type *type);

struct entities;

/* Returns an empty list, or nullptr when out of memory. */
[[nodiscard]] struct entities *entities_new(void);
void entities_free(struct entities *entities);

/* Adds `type` to the types of `domain`. Returns false when out of memory. */
[[nodiscard]] bool entities_add(struct entities *entities, struct span domain,
                                enum entity_type type);

/* Returns the ENTITY_BITs of `domain`, compared as by host_equal; 0 if it is not listed. */
unsigned entities_get_types(const struct entities *entities, struct span domain);

size_t entities_count(const struct entities *entities);

/* Returns a hash of the domains and types in `entities`, whatever their order. */
uint32_t entities_get_hash(const struct entities *entities);
