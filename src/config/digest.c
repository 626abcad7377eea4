/* The hash is a sum of the hashes of its parts, so their order does not matter. */
#include "config/digest.h"

#include <stdio.h>

#include "base/hash.h"
#include "base/match.h"
#include "config/document.h"
#include "route/coverage.h"

/* These may differ between nodes. `areas` names files, whose content is hashed instead. */
static bool key_is_shared(const struct key *key)
{
    static const char local_names[] =
        "listen admin_hosts workers accelerate log_location proxy_from proxy connections "
        "handshakes memory areas ca client_certificate client_key library";
    struct span name = span_wrap(key->name);
    if (key->section == SECTION_TLS || key->section == SECTION_REGISTRY ||
        key->section == SECTION_RECORDS)
        return match_keyword("require_client_auth age", name);
    /* The host of [node] uri identifies the cluster. */
    return key->kind != KEY_FILE && key->kind != KEY_ADDRESS && !match_keyword(local_names, name) &&
           !(key->section == SECTION_NODE && strcmp(key->name, "uri") == 0);
}

static uint32_t section_get_hash(const struct section *section)
{
    uint32_t sum = 0;
    for (const struct entry *entry = section->entries; entry; entry = entry->next)
        if (key_is_shared(entry->key))
            sum += hash_combine(span_hash_fold(span_wrap(entry->key->name)),
                                span_hash_fold(entry->value));
    return hash_combine(span_hash_fold(span_wrap(section->name)) + section->kind, sum);
}

const char *generation_format_digest(const struct generation *generation,
                                     char text[static DIGEST_TEXT_SIZE])
{
    const struct document *document = generation_get_document(generation);
    uint32_t sum = route_table_hash_areas(generation->node.routes);
    for (size_t kind = 0; kind < SECTION_PEER; kind++)
        sum += section_get_hash(&document->fixed[kind]);
    for (const struct section *section = document->peers; section; section = section->next)
        sum += section_get_hash(section);
    /* Nodes fetch a registry's list at different times. */
    if (!generation->config.registry.uri.host.length)
        sum += entities_get_hash(generation->node.entities);
    snprintf(text, DIGEST_TEXT_SIZE, "%08x", sum);
    return text;
}
