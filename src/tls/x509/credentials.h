/* Our own certificate chain and key, parsed, sorted and checked. */
#pragma once

#include "base/uri.h"
#include "tls/x509/certificate.h"
#include "tls/x509/pem.h"

/* What a context keeps of a chain after its library has copied it. */
struct chain_summary {
    struct tls_period first_expiring; /* the period of the certificate that expires first */
    unsigned usages;
    uint32_t leaf_hash; /* detects a change of certificate */
    size_t length;
    bool is_defective; /* it is not valid now, or lacks our name or a usage that all peers need */
    bool has_issuer;   /* the chain includes the leaf's issuer */
    bool reaches_root; /* set by the context: see trust_chain_reaches_root */
};

/* All zeroes means no credentials. */
struct credentials {
    struct chain chain;
    struct span key; /* DER */
    struct chain_summary summary;
    char name[URI_HOST_SIZE]; /* the first that is not a wildcard, or "" */
    struct pem certificate_file, key_file;
};

struct credentials_request {
    const struct tls_file *certificate, *key; /* `key` unset: it is in the certificate file */
    const char *name;                         /* the expected host name, or nullptr */
    unsigned roles;                           /* USAGE_SERVER, USAGE_CLIENT or both */
    bool skips_key; /* then the leaf is the first certificate that issued no other */
};

/*
 * Loads the files of `request` into `credentials`, and adds errors and warnings to `diagnostics`.
 * The chain is empty after an error. Always call credentials_free.
 */
void credentials_load(const struct credentials_request *request, struct credentials *credentials,
                      struct diagnostics *diagnostics);
void credentials_free(struct credentials *credentials);
