/* The entity list as an open-addressed hash table. */
#include "node/entities.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/uri.h"

struct entity {
    char *domain; /* nullptr in a free slot */
    size_t length;
    unsigned types;
};

struct entities {
    struct entity *slots;
    size_t capacity, count; /* the capacity is a power of two, and at least twice the count */
};

static const char *const type_names[ENTITY_TYPE_COUNT] = {"AP", "PSP", "ASP", "PSAP"};

const char *entity_type_get_name(enum entity_type type)
{
    return type_names[type];
}

bool entity_type_parse(struct span name, enum entity_type *type)
{
    for (int i = 0; i < ENTITY_TYPE_COUNT; i++) {
        if (span_equal_fold(name, span_wrap(type_names[i]))) {
            *type = (enum entity_type)i;
            return true;
        }
    }
    return false;
}

/* Returns the slot of `domain`, or the free slot where it would be inserted. */
static struct entity *entities_find(const struct entities *entities, struct span domain)
{
    for (size_t at = span_hash_fold(domain);; at++) {
        struct entity *slot = &entities->slots[at & (entities->capacity - 1)];
        if (!slot->domain || span_equal_fold((struct span){slot->domain, slot->length}, domain))
            return slot;
    }
}

static bool entities_resize(struct entities *entities, size_t capacity)
{
    struct entities larger = {calloc(capacity, sizeof(struct entity)), capacity, entities->count};
    if (!larger.slots)
        return false;
    for (size_t i = 0; i < entities->capacity; i++) {
        const struct entity *slot = &entities->slots[i];
        if (slot->domain)
            *entities_find(&larger, (struct span){slot->domain, slot->length}) = *slot;
    }
    free(entities->slots);
    *entities = larger;
    return true;
}

struct entities *entities_new(void)
{
    struct entities *entities = calloc(1, sizeof *entities);
    if (entities && entities_resize(entities, 16))
        return entities;
    free(entities);
    return nullptr;
}

void entities_free(struct entities *entities)
{
    if (!entities)
        return;
    for (size_t i = 0; i < entities->capacity; i++)
        free(entities->slots[i].domain);
    free(entities->slots);
    free(entities);
}

bool entities_add(struct entities *entities, struct span domain, enum entity_type type)
{
    if (entities->count * 2 >= entities->capacity &&
        !entities_resize(entities, entities->capacity * 2))
        return false;
    char text[HOST_IPV6_SIZE];
    domain = host_normalize(domain, text);
    struct entity *slot = entities_find(entities, domain);
    if (!slot->domain) {
        slot->domain = malloc(domain.length + 1);
        if (!slot->domain)
            return false;
        span_copy(domain, slot->domain, domain.length + 1);
        slot->length = domain.length;
        entities->count++;
    }
    slot->types |= ENTITY_BIT(type);
    return true;
}

unsigned entities_get_types(const struct entities *entities, struct span domain)
{
    char text[HOST_IPV6_SIZE];
    unsigned types = entities_find(entities, domain)->types;
    return types ? types : entities_find(entities, host_normalize(domain, text))->types;
}

size_t entities_count(const struct entities *entities)
{
    return entities->count;
}

uint32_t entities_get_hash(const struct entities *entities)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < entities->capacity; i++)
        sum += hash_combine(span_hash_fold(span_wrap(entities->slots[i].domain)),
                            entities->slots[i].types);
    return sum;
}
