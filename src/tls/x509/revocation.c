/* Looks certificates up in CRLs with libcrypto, and decides whose signature may revoke them. */
#include "tls/x509/revocation.h"

#include <openssl/x509.h>
#include <stdlib.h>
#include <time.h>

#include "base/utc.h"
#include "tls/openssl/decoding.h"

struct crl {
    X509_CRL *x509;
    /* Set once a key has verified the signature, because that hashes the whole CRL. */
    _Atomic(EVP_PKEY *) signer;
};

enum crl_signer {
    SIGNER_UNKNOWN, /* no CA has the CRL's issuer name */
    SIGNER_FORGED,  /* some have, and none of them signed it */
    SIGNER_FOUND,
};

static enum crl_signer crl_check_signer(struct crl *crl, const struct certificate *ca)
{
    if (X509_NAME_cmp(X509_CRL_get_issuer(crl->x509), X509_get_subject_name(ca->x509)) != 0)
        return SIGNER_UNKNOWN;
    EVP_PKEY *key = X509_get0_pubkey(ca->x509), *signer = crl->signer;
    if (signer ? EVP_PKEY_eq(signer, key) != 1 : X509_CRL_verify(crl->x509, key) != 1)
        return SIGNER_FORGED;
    if (!signer && atomic_compare_exchange_strong(&crl->signer, &signer, key))
        EVP_PKEY_up_ref(key);
    return SIGNER_FOUND;
}

/* Returns the best result of crl_check_signer for the certificates of `file_count` `files`. */
static enum crl_signer crl_find_signer(struct crl *crl, const struct anchors *files,
                                       size_t file_count)
{
    enum crl_signer best = SIGNER_UNKNOWN;
    for (const struct anchors *file = files; file < files + file_count; file++) {
        for (size_t i = 0; i < file->count; i++) {
            enum crl_signer signer = crl_check_signer(crl, &file->list[i]);
            best = signer > best ? signer : best;
        }
    }
    return best;
}

static bool crl_parse(struct crl *crl, struct span der)
{
    const uint8_t *at = (const uint8_t *)der.data;
    crl->x509 = X509_CRL_new_ex(decoding_get_lean_library(), nullptr);
    if (!crl->x509 || !d2i_X509_CRL(&crl->x509, &at, (long)der.length))
        return false;
    /* Otherwise the first look-up would sort the entries, while other threads read them. */
    sk_X509_REVOKED_sort(X509_CRL_get_REVOKED(crl->x509));
    return true;
}

/* Updates `status` with the nextUpdate of `crl`, and warns if that has passed. */
static void crl_check_next_update(const struct crl *crl, size_t crl_number,
                                  const struct tls_file *file, struct tls_crl_status *status,
                                  struct diagnostics *diagnostics)
{
    int64_t next_update = convert_time_to_seconds(X509_CRL_get0_nextUpdate(crl->x509), INT64_MAX);
    if (next_update < (status->next_update ? status->next_update : INT64_MAX)) {
        status->next_update = next_update;
        X509_NAME_oneline(X509_CRL_get_issuer(crl->x509), status->issuer, sizeof status->issuer);
    }
    if (next_update >= time(nullptr))
        return;
    char date[UTC_LENGTH + 1];
    utc_format(next_update * 1000, date);
    diagnostics_add_warning(
        diagnostics, file->origin,
        "CRL %zu in %s is stale: its nextUpdate was %.10s. It still revokes what it lists",
        crl_number, file->path, date);
}

void revocations_load(struct revocations *revocations, const struct tls_file *file,
                      const struct anchor_store *store, struct diagnostics *diagnostics)
{
    struct pem pem = {0};
    if (pem_load(file, PEM_CRL, &pem, diagnostics) &&
        !(revocations->list = calloc(pem.count, sizeof *revocations->list)))
        diagnostics_add_error(diagnostics, file->origin, "out of memory");
    for (size_t i = 0; revocations->list && i < pem.count; i++) {
        struct crl *crl = &revocations->list[revocations->count];
        if (!crl_parse(crl, pem.blocks[i].der)) {
            diagnostics_add_error(diagnostics, file->origin, "CRL %zu in %s is damaged", i + 1,
                                  file->path);
            continue;
        }
        revocations->count++;
        if (crl_find_signer(crl, store->files, store->bound_count + 1) == SIGNER_FORGED)
            diagnostics_add_error(diagnostics, file->origin,
                                  "CRL %zu in %s is not signed by the CA that it names", i + 1,
                                  file->path);
        else
            crl_check_next_update(crl, i + 1, file, &revocations->status, diagnostics);
    }
    pem_free(&pem);
}

void revocations_free(struct revocations *revocations)
{
    for (size_t i = 0; i < revocations->count; i++) {
        X509_CRL_free(revocations->list[i].x509);
        EVP_PKEY_free(revocations->list[i].signer);
    }
    free(revocations->list);
}

/*
 * The signer must be a CA above the certificate, or an anchor with its issuer's name, as after a
 * key rollover. If we do not have an anchor's own issuer, the operator's file is the authority.
 */
static bool crl_revokes(struct crl *crl, const struct path *path, size_t index,
                        const struct anchors *anchors)
{
    X509 *x509 = path->members[index]->x509;
    if (X509_CRL_get0_by_cert(crl->x509, nullptr, x509) != 1) /* 2 is removeFromCRL */
        return false;
    for (size_t i = index + 1; i < path->length; i++)
        if (crl_check_signer(crl, path->members[i]) == SIGNER_FOUND)
            return true;
    if (X509_NAME_cmp(X509_CRL_get_issuer(crl->x509), X509_get_issuer_name(x509)) != 0)
        return false;
    enum crl_signer signer = crl_find_signer(crl, anchors, 1);
    return signer == SIGNER_FOUND || (signer == SIGNER_UNKNOWN && index + 1 == path->length);
}

bool revocations_cover_path(const struct revocations *revocations, const struct path *path,
                            const struct anchors *anchors)
{
    for (size_t i = 0; i < revocations->count; i++)
        for (size_t index = 0; index < path->length; index++)
            if (crl_revokes(&revocations->list[i], path, index, anchors))
                return true;
    return false;
}
