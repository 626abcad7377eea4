/* The CRLs of a context. Once loaded, any number of threads may check paths against them. */
#pragma once

#include "tls/x509/anchors.h"
#include "tls/x509/validation.h"

/* All zeroes is empty. */
struct revocations {
    struct crl *list;
    size_t count;
    struct tls_crl_status status;
};

/*
 * Loads the CRLs in `file` into `revocations`. Adds an error to `diagnostics` for one that is
 * damaged or names a CA in `store` that did not sign it, and a warning for one that is stale.
 */
void revocations_load(struct revocations *revocations, const struct tls_file *file,
                      const struct anchor_store *store, struct diagnostics *diagnostics);
void revocations_free(struct revocations *revocations);

/* Returns whether `revocations` revokes any member of `path`, which ends in `anchors`. */
bool revocations_cover_path(const struct revocations *revocations, const struct path *path,
                            const struct anchors *anchors);
