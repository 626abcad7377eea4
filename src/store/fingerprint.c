/* Hashes a message, skipping the parts that relays rewrite. */
#include "store/fingerprint.h"

#include <mbedtls/md.h>

#include "message/identity.h"

/* Prefixes `part` with its length, so that different lists of parts hash differently. */
static bool hash_add(mbedtls_md_context_t *hash, struct span part)
{
    unsigned char size[8];
    for (size_t i = 0; i < sizeof size; i++)
        size[i] = (unsigned char)((uint64_t)part.length >> 8 * i);
    return mbedtls_md_update(hash, size, sizeof size) == 0 &&
           mbedtls_md_update(hash, (const unsigned char *)part.data, part.length) == 0;
}

bool fingerprint_make(struct fingerprint *fingerprint, const struct eds *eds, struct span peer)
{
    mbedtls_md_context_t hash;
    mbedtls_md_init(&hash);
    bool made = mbedtls_md_setup(&hash, mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), 0) == 0 &&
                mbedtls_md_starts(&hash) == 0 && hash_add(&hash, peer);
    struct identity identity;
    identity_init(&identity, eds);
    for (size_t i = 0; made && i < identity.count; i++)
        made = hash_add(&hash, identity.parts[i]);
    made = made && mbedtls_md_finish(&hash, fingerprint->bytes) == 0;
    mbedtls_md_free(&hash);
    return made;
}

bool fingerprint_apply_key(struct fingerprint *fingerprint, struct span key)
{
    struct fingerprint plain = *fingerprint;
    return mbedtls_md_hmac(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256),
                           (const unsigned char *)key.data, key.length, plain.bytes,
                           sizeof plain.bytes, fingerprint->bytes) == 0;
}
