/* Loads a context: our credentials, the CAs and the CRLs. */
#include "tls/context.h"

#include <openssl/err.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>

#include "base/array.h"

/* Returns the origin for an error that no single setting caused. */
static struct origin settings_get_origin(const struct tls_settings *settings)
{
    struct origin origin = settings->certificate.origin;
    return origin.file ? origin : (struct origin){"tls", 0};
}

static void context_set_credentials(struct tls_context *context,
                                    const struct tls_settings *settings,
                                    const struct credentials *server,
                                    const struct credentials *client,
                                    struct diagnostics *diagnostics)
{
    static const struct credentials no_credentials;
    memcpy(context->name, server->name, sizeof context->name);
    context->server = server->summary;
    context->client = client->summary;
    certificate_describe_key(client->chain.certificates[0], context->client_key_name);
    if (settings->skips_keys)
        server = client = &no_credentials;
    context->backend_config = context->protocol->config_new(settings, server, client);
    if (context->fallback)
        context->fallback_config = context->fallback->config_new(settings, server, client);
    if (!context->backend_config || (context->fallback && !context->fallback_config))
        diagnostics_add_error(
            diagnostics, settings_get_origin(settings),
            "the TLS library cannot use this certificate and key%s",
            context->protocol->is_full_featured ? "" : "; try [tls] library = openssl");
}

/* Adds an error if `renewed`, from `file`, would be refused where `previous` was not. */
static void chain_check_renewal(const struct tls_file *file, const struct chain_summary *renewed,
                                const struct chain_summary *previous,
                                struct diagnostics *diagnostics)
{
    if (renewed->is_defective && !previous->is_defective &&
        renewed->leaf_hash != previous->leaf_hash)
        diagnostics_add_error(diagnostics, file->origin,
                              "the new certificate in %s is not valid for this node now",
                              file->path);
    if (renewed->length && !renewed->reaches_root &&
        ((previous->has_issuer && !renewed->has_issuer) ||
         (previous->reaches_root && renewed->length < previous->length)))
        diagnostics_add_error(diagnostics, file->origin,
                              "%s no longer holds the certificate's intermediates", file->path);
}

static void context_load_chain(const struct tls_context *context,
                               const struct credentials_request *request,
                               struct credentials *credentials, struct diagnostics *diagnostics)
{
    const struct trust *trust = &context->verifier.trust;
    credentials_load(request, credentials, diagnostics);
    credentials->summary.reaches_root =
        trust->anchors && trust_chain_reaches_root(trust, &credentials->chain, time(nullptr));
}

/* `previous` is nullptr unless this is a renewal. */
static void context_load_credentials(struct tls_context *context,
                                     const struct tls_settings *settings,
                                     const struct tls_context *previous,
                                     struct diagnostics *diagnostics)
{
    unsigned errors = diagnostics->error_count;
    bool separate = settings->client_certificate.path || settings->client_key.path;
    struct credentials server = {0}, client = {0};
    /* Without a host name this may be only a client, which needs no serverAuth usage. */
    struct credentials_request request = {&settings->certificate, &settings->key, settings->name,
                                          (settings->name ? USAGE_SERVER : 0U) |
                                              (separate ? 0U : USAGE_CLIENT),
                                          settings->skips_keys};
    context_load_chain(context, &request, &server, diagnostics);
    request.certificate = &settings->client_certificate;
    request.key = &settings->client_key;
    request.roles = USAGE_CLIENT;
    context_load_chain(context, &request, &client, diagnostics);
    if (previous) {
        chain_check_renewal(&settings->certificate, &server.summary, &previous->server,
                            diagnostics);
        chain_check_renewal(&settings->client_certificate, &client.summary, &previous->client,
                            diagnostics);
    }
    if (diagnostics->error_count == errors)
        context_set_credentials(context, settings, &server, separate ? &client : &server,
                                diagnostics);
    credentials_free(&server);
    credentials_free(&client);
}

/* Returns a hash of the metadata of the files that a renewal reads. It is never 0. */
static uint32_t settings_hash_files(const struct tls_settings *settings)
{
    const char *const paths[] = {settings->certificate.path, settings->key.path,
                                 settings->client_certificate.path, settings->client_key.path,
                                 settings->crl.path};
    char text[ARRAY_LENGTH(paths) * 96] = "";
    for (size_t i = 0, length = 0; i < ARRAY_LENGTH(paths); i++) {
        struct stat status;
        if (paths[i] && stat(paths[i], &status) == 0)
            length += (size_t)snprintf(text + length, sizeof text - length, "%jx %jx %jx %lx;",
                                       (uintmax_t)status.st_ino, (uintmax_t)status.st_size,
                                       (uintmax_t)status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
    }
    return span_hash_fold(span_wrap(text)) | 1;
}

/* As tls_context_renew if `renews`, or else as tls_context_load. */
static struct tls_context *context_load(const struct tls_settings *settings,
                                        const struct tls_context *previous, bool renews,
                                        struct diagnostics *diagnostics)
{
    unsigned errors = diagnostics->error_count;
    struct origin origin = settings_get_origin(settings);
    struct tls_context *context = calloc(1, sizeof *context);
    if (!context) {
        diagnostics_add_error(diagnostics, origin, "out of memory");
        return nullptr;
    }
    refcount_init(&context->refcount);
    context->settings = *settings;
    context->files_hash = settings_hash_files(settings);
    context->protocol = settings->library == TLS_OPENSSL ? &openssl_protocol : &mbed_protocol;
    if (!context->protocol->is_full_featured && !settings->no_fallback)
        context->fallback = &openssl_protocol;
    context->sessions = previous ? session_cache_ref(previous->sessions) : session_cache_new();
    verifier_init(&context->verifier);
    struct trust *trust = &context->verifier.trust;
    if (renews) {
        trust->anchors = previous->verifier.trust.anchors;
        refcount_increment(&trust->anchors->refcount);
    } else {
        trust->anchors = anchor_store_load(settings, origin, diagnostics);
    }
    context_load_credentials(context, settings, renews ? previous : nullptr, diagnostics);
    if (!context->sessions || !trust->anchors)
        diagnostics_add_error(diagnostics, origin, "out of memory");
    else if (settings->crl.path)
        revocations_load(&trust->revocations, &settings->crl, trust->anchors, diagnostics);
    ERR_clear_error();
    if (diagnostics->error_count == errors)
        return context;
    tls_context_unref(context);
    return nullptr;
}

struct tls_context *tls_context_load(const struct tls_settings *settings,
                                     const struct tls_context *previous,
                                     struct diagnostics *diagnostics)
{
    return context_load(settings, previous, false, diagnostics);
}

uint32_t tls_context_check_files(const struct tls_context *context)
{
    uint32_t hash = settings_hash_files(&context->settings);
    return hash == context->files_hash ? 0 : hash;
}

struct tls_context *tls_context_renew(struct tls_context *previous, struct diagnostics *diagnostics)
{
    return tls_context_check_files(previous)
               ? context_load(&previous->settings, previous, true, diagnostics)
               : tls_context_ref(previous);
}

struct tls_context *tls_context_ref(struct tls_context *context)
{
    refcount_increment(&context->refcount);
    return context;
}

void tls_context_unref(struct tls_context *context)
{
    if (!context || !refcount_decrement(&context->refcount))
        return;
    if (context->backend_config)
        context->protocol->config_unref(context->backend_config);
    if (context->fallback_config)
        context->fallback->config_unref(context->fallback_config);
    session_cache_unref(context->sessions);
    verifier_free(&context->verifier);
    free(context);
}

struct tls_period tls_context_get_period(const struct tls_context *context, bool client)
{
    return (client ? context->client : context->server).first_expiring;
}

const struct tls_crl_status *tls_context_get_crl_status(const struct tls_context *context)
{
    return &context->verifier.trust.revocations.status;
}

const char *tls_context_get_name(const struct tls_context *context)
{
    return context->name[0] ? context->name : nullptr;
}

const char *tls_context_check_client_certificate(const struct tls_context *context)
{
    if (context->client.length == 0)
        return "we have no client certificate";
    if (context->client.first_expiring.until < time(nullptr))
        return "our certificate has expired";
    if (context->client.usages & USAGE_CLIENT)
        return nullptr;
    return "our certificate lacks the clientAuth extended key usage: set client_certificate, or "
           "have the peer accept serverAuth";
}
