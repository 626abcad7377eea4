/* Splits a body at the parts that relays rewrite. */
#include "message/identity.h"

#include "base/array.h"
#include "message/xml/tag.h"

static struct span span_between(struct span before, const char *end)
{
    return (struct span){before.data + before.length, (size_t)(end - before.data) - before.length};
}

/* Returns the hop with the lowest position. `eds` must have a hop. */
static struct span eds_get_origin(const struct eds *eds)
{
    const struct eds_hop *origin = eds->hops;
    for (size_t i = 1; i < eds->hop_count; i++)
        if (eds->hops[i].position < origin->position)
            origin = &eds->hops[i];
    return origin->element;
}

void identity_init(struct identity *identity, const struct eds *eds)
{
    struct span *part = identity->parts, previous = eds->offsets.ttl_value;
    *part++ = (struct span){eds->body.data, (size_t)(previous.data - eds->body.data)};
    if (eds->hop_count) {
        *part++ = span_between(previous, eds->offsets.hops_tag.data + eds->offsets.hops_tag.length);
        *part++ = eds_get_origin(eds);
        previous = eds->offsets.hops_tag;
    }
    /* Comments and other content between hops count. If `parts` fills up, so do further hops. */
    const struct span *last = &identity->parts[ARRAY_LENGTH(identity->parts) - 2];
    for (size_t i = 0; i < eds->hop_count && part < last; i++) {
        *part = span_trim(span_between(previous, eds->hops[i].element.data));
        part += part->length > 0;
        previous = eds->hops[i].element;
    }
    struct span rest = tag_skip_misc(span_between(previous, eds->body.data + eds->body.length));
    *part = span_trim(span_between(previous, rest.data));
    part += part->length > 0;
    *part++ = rest;
    identity->count = (size_t)(part - identity->parts);
}

bool eds_is_copy(const struct eds *a, const struct eds *b)
{
    struct identity first, second;
    identity_init(&first, a);
    identity_init(&second, b);
    bool equal = first.count == second.count;
    for (size_t i = 0; equal && i < first.count; i++)
        equal = span_equal(first.parts[i], second.parts[i]);
    return equal;
}

static uint64_t hash_add_word(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9E3779B97F4A7C15U;
    return hash ^ hash >> 32;
}

/* The position tells apart the updates of an AP that repeats its msgSeq. */
uint32_t eds_hash_identity(const struct eds *eds)
{
    struct span rest = eds->msg_seq;
    uint64_t hash = rest.length, word;
    for (; rest.length >= sizeof word; rest = span_skip_bytes(rest, sizeof word))
        hash = hash_add_word(hash, *(uint64_t *)memcpy(&word, rest.data, sizeof word));
    for (word = 0; rest.length; rest = span_skip_bytes(rest, 1))
        word = word << 8 | (unsigned char)rest.data[0];
    hash = hash_add_word(hash, word);
    if (eds->location.has_point)
        hash =
            hash_add_word(hash, *(uint64_t *)memcpy(&word, &eds->location.latitude, sizeof word));
    return (uint32_t)hash;
}
