/* Loads our chain and key, and warns of defects for which peers would refuse them. */
#include "tls/x509/credentials.h"

#include <openssl/x509.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/utc.h"

constexpr int64_t EXPIRY_WARNING_PERIOD_MAX = 30 * 86400; /* seconds */

struct chain_loader {
    const struct credentials_request *request;
    struct credentials *credentials;
    struct diagnostics *diagnostics;
    const char *path;
    struct origin origin;
    struct certificate certificates[CHAIN_MAX]; /* in the file's order */
    size_t count;
};

static bool loader_parse_certificates(struct chain_loader *loader)
{
    const struct pem *file = &loader->credentials->certificate_file;
    if (file->count > CHAIN_MAX) {
        diagnostics_add_error(loader->diagnostics, loader->origin,
                              "%s holds %zu certificates; a chain has at most %zu", loader->path,
                              file->count, CHAIN_MAX);
        return false;
    }
    while (loader->count < file->count) {
        size_t i = loader->count++;
        if (!certificate_parse(file->blocks[i].der, &loader->certificates[i])) {
            diagnostics_add_error(loader->diagnostics, loader->origin,
                                  "certificate %zu in %s is damaged, or has an unknown key type",
                                  i + 1, loader->path);
            return false;
        }
    }
    return true;
}

/* Sets `*leaf_index` to the certificate that matches `key`. Returns false after an error. */
static bool loader_find_leaf(struct chain_loader *loader, const struct tls_file *key,
                             size_t *leaf_index)
{
    const uint8_t *at = (const uint8_t *)loader->credentials->key.data;
    EVP_PKEY *parsed = d2i_AutoPrivateKey(nullptr, &at, (long)loader->credentials->key.length);
    while (parsed && *leaf_index < loader->count &&
           X509_check_private_key(loader->certificates[*leaf_index].x509, parsed) != 1)
        ++*leaf_index;
    unsigned errors = loader->diagnostics->error_count;
    if (!parsed)
        diagnostics_add_error(loader->diagnostics, key->origin,
                              "the key in %s is damaged, or of an unknown type", key->path);
    else if (*leaf_index == loader->count)
        diagnostics_add_error(loader->diagnostics, key->origin,
                              "the key in %s does not match the certificate in %s", key->path,
                              loader->path);
    else if (EVP_PKEY_get_security_bits(parsed) < (EVP_PKEY_is_a(parsed, "EC") ? 128 : 112))
        diagnostics_add_error(
            loader->diagnostics, key->origin,
            "the key in %s is too weak: use RSA of 2048 bits or more, P-256 or P-384", key->path);
    EVP_PKEY_free(parsed);
    return loader->diagnostics->error_count == errors;
}

/* Returns the index of the first certificate that issued no other, or 0. */
static size_t loader_find_non_issuer(const struct chain_loader *loader)
{
    for (size_t i = 0; i < loader->count; i++) {
        bool is_issuer = false;
        for (size_t j = 0; j < loader->count; j++)
            is_issuer |= j != i && certificate_names_issuer(&loader->certificates[j],
                                                            &loader->certificates[i]);
        if (!is_issuer)
            return i;
    }
    return 0;
}

bool tls_period_ends_soon(struct tls_period period, int64_t now)
{
    int64_t remaining = period.until - now;
    return remaining < EXPIRY_WARNING_PERIOD_MAX && remaining < (period.until - period.from) / 4;
}

static void loader_check_period(struct chain_loader *loader, struct tls_period valid, bool is_leaf)
{
    const char *which = is_leaf ? "the certificate" : "a CA certificate";
    int64_t now = time(nullptr);
    char date[UTC_LENGTH + 1];
    utc_format((now < valid.from ? valid.from : valid.until) * 1000, date);
    if (now < valid.from)
        diagnostics_add_warning(loader->diagnostics, loader->origin,
                                "%s in %s is not valid until %.10s", which, loader->path, date);
    else if (now > valid.until)
        diagnostics_add_warning(loader->diagnostics, loader->origin, "%s in %s expired on %.10s",
                                which, loader->path, date);
    else if (tls_period_ends_soon(valid, now))
        diagnostics_add_warning(loader->diagnostics, loader->origin,
                                "%s in %s expires soon, on %.10s", which, loader->path, date);
    loader->credentials->summary.is_defective |= is_leaf && (now < valid.from || now > valid.until);
}

static void loader_check_leaf(struct chain_loader *loader, const struct buffer *names)
{
    const struct credentials_request *request = loader->request;
    struct chain_summary *summary = &loader->credentials->summary;
    bool is_misnamed = request->name && !names_cover_host(names, request->name);
    unsigned missing = (request->roles | USAGE_SIGNING) & ~summary->usages;
    summary->is_defective |= is_misnamed || (missing & (USAGE_SERVER | USAGE_SIGNING));
    if (is_misnamed)
        diagnostics_add_warning(loader->diagnostics, loader->origin,
                                "the certificate in %s is for another name (%s), not for %s",
                                loader->path, names->length ? names->data : "none", request->name);
    if (missing & USAGE_CLIENT)
        diagnostics_add_warning(
            loader->diagnostics, loader->origin,
            "the certificate in %s lacks the clientAuth extended key usage, so some next hops "
            "will refuse it; set client_certificate to one that has it",
            loader->path);
    if (missing & USAGE_SERVER)
        diagnostics_add_warning(
            loader->diagnostics, loader->origin,
            "the certificate in %s lacks the serverAuth extended key usage, so nobody "
            "can connect to this node",
            loader->path);
    if (missing & USAGE_SIGNING)
        diagnostics_add_warning(
            loader->diagnostics, loader->origin,
            "the certificate in %s lacks the digitalSignature key usage, so peers will "
            "refuse it",
            loader->path);
}

static void credentials_set_name(struct credentials *credentials, struct span names)
{
    while (names.length && !credentials->name[0]) {
        struct span name = span_cut(&names, '\0');
        if (name.data[0] != '*')
            span_copy(name, credentials->name, sizeof credentials->name);
    }
}

/* Fills `sorted` with the leaf, then each issuer after its subject, then unrelated certificates. */
static void loader_sort_chain(const struct chain_loader *loader, size_t leaf_index,
                              const struct certificate *sorted[static CHAIN_MAX])
{
    bool is_sorted[CHAIN_MAX] = {false};
    size_t length = 0;
    sorted[length++] = &loader->certificates[leaf_index];
    is_sorted[leaf_index] = true;
    for (size_t child = 0; length < loader->count; child++) {
        bool has_child = child < length;
        for (size_t i = 0; i < loader->count; i++) {
            if (!is_sorted[i] &&
                (!has_child || certificate_names_issuer(sorted[child], &loader->certificates[i]))) {
                sorted[length++] = &loader->certificates[i];
                is_sorted[i] = true;
            }
        }
    }
}

static void loader_build_chain(struct chain_loader *loader, size_t leaf_index)
{
    struct credentials *credentials = loader->credentials;
    const struct certificate *sorted[CHAIN_MAX];
    loader_sort_chain(loader, leaf_index, sorted);
    credentials->summary = (struct chain_summary){.first_expiring = sorted[0]->valid,
                                                  .usages = certificate_get_usages(sorted[0]),
                                                  .leaf_hash = span_hash_fold(sorted[0]->der),
                                                  .length = loader->count};
    credentials->summary.has_issuer =
        loader->count > 1 && certificate_names_issuer(sorted[0], sorted[1]);
    bool misordered = false;
    for (size_t i = 0; i < loader->count; i++) {
        credentials->chain.certificates[credentials->chain.count++] = sorted[i]->der;
        misordered |= sorted[i] != &loader->certificates[i];
        if (sorted[i]->valid.until < credentials->summary.first_expiring.until)
            credentials->summary.first_expiring = sorted[i]->valid;
        loader_check_period(loader, sorted[i]->valid, i == 0);
    }
    if (misordered)
        diagnostics_add_warning(
            loader->diagnostics, loader->origin,
            "the certificates in %s are misordered (ours belongs first, then each "
            "issuer); they are sent in the right order",
            loader->path);
    struct buffer names = {0};
    certificate_list_names(sorted[0], &names);
    credentials_set_name(credentials, buffer_get_span(&names));
    loader_check_leaf(loader, &names);
    buffer_free(&names);
}

void credentials_load(const struct credentials_request *request, struct credentials *credentials,
                      struct diagnostics *diagnostics)
{
    const struct tls_file *file = request->certificate;
    const struct tls_file *key = request->key->path ? request->key : file;
    if (!file->path) {
        if (key->path)
            diagnostics_add_error(diagnostics, key->origin, "the key %s has no certificate",
                                  key->path);
        return;
    }
    struct chain_loader loader = {.request = request,
                                  .credentials = credentials,
                                  .diagnostics = diagnostics,
                                  .path = file->path,
                                  .origin = file->origin};
    bool readable = pem_load(file, PEM_CERTIFICATE, &credentials->certificate_file, diagnostics) &&
                    loader_parse_certificates(&loader);
    if (request->skips_key) {
        if (readable)
            loader_build_chain(&loader, loader_find_non_issuer(&loader));
    } else if (pem_load(key, PEM_KEY, &credentials->key_file, diagnostics) && readable) {
        size_t leaf = 0;
        credentials->key = credentials->key_file.blocks[0].der;
        if (loader_find_leaf(&loader, key, &leaf))
            loader_build_chain(&loader, leaf);
    }
    for (size_t i = 0; i < loader.count; i++)
        X509_free(loader.certificates[i].x509);
}

void credentials_free(struct credentials *credentials)
{
    pem_free(&credentials->certificate_file);
    pem_free(&credentials->key_file);
}

const char *tls_find_key_file(const char *certificate, char path[static PATH_MAX])
{
    const char *dot = strrchr(certificate, '.');
    int stem = (int)(dot && !strchr(dot, '/') ? (size_t)(dot - certificate) : strlen(certificate));
    snprintf(path, PATH_MAX, "%.*s.key", stem, certificate);
    return access(path, F_OK) == 0 ? path : certificate;
}
