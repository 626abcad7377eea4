/* Reads the peers' transport keys, and loads a TLS context for each distinct set of them. */
#include "config/transport.h"

#include "base/array.h"
#include "config/value.h"

static const char *const transport_keys[] = {
    "ca", "client_certificate", "client_key", "library", "proxy", "server_name", "resume",
};

/* Parses `text` into `uri` as "host:port" or "[address]:port". False if it has anything more. */
static bool parse_authority(const struct document *document, struct span text, struct uri *uri)
{
    struct buffer whole = {0};
    buffer_printf(&whole, "https://%.*s", SPAN_ARGS(text));
    const char *copy = arena_copy(document->arena, buffer_get_span(&whole));
    buffer_free(&whole);
    return !uri_parse_https(span_wrap(copy), uri) && uri->authority.length == text.length;
}

static bool uri_has_port(const struct uri *uri)
{
    const char *after_host = uri->host.data + uri->host.length;
    const char *end = uri->authority.data + uri->authority.length;
    return memchr(after_host, ':', (size_t)(end - after_host)) && end[-1] != ':';
}

/* Returns nullptr for `none`, and after an error. */
static const struct proxy *read_proxy(const struct document *document, const struct entry *entry)
{
    const struct span scheme = SPAN("http://");
    struct span text;
    if (!entry_read_text(document, entry, &text) || span_equal_fold(text, SPAN("none")) ||
        span_equal_fold(text, SPAN("off")))
        return nullptr;
    if (memchr(text.data, '@', text.length)) { /* not quoted: it may contain a password */
        document_add_error(
            document, entry->origin,
            "proxy: a user name is not supported; have the proxy authorize this node by "
            "its address");
        return nullptr;
    }
    struct uri uri;
    size_t length = text.length - (text.data[text.length - 1] == '/');
    if (length <= scheme.length ||
        !span_equal_fold((struct span){text.data, scheme.length}, scheme) ||
        !parse_authority(document, (struct span){text.data + scheme.length, length - scheme.length},
                         &uri) ||
        !uri_has_port(&uri)) {
        document_add_error(document, entry->origin, "proxy: '%.*s' is not http://HOST:PORT or none",
                           SPAN_ARGS(text));
        return nullptr;
    }
    struct proxy *proxy = arena_allocate(document->arena, 1, sizeof *proxy);
    if (proxy) {
        span_copy(uri.host, proxy->host, sizeof proxy->host);
        proxy->port = uri.port;
    }
    return proxy;
}

static const char *read_server_name(const struct document *document, const struct entry *entry)
{
    struct span text;
    struct address address;
    struct uri uri;
    if (!entry_read_text(document, entry, &text))
        return nullptr;
    if (address_parse_host(text, 0, &address))
        return arena_copy(document->arena, text);
    if (parse_authority(document, text, &uri) && !uri_has_port(&uri))
        return arena_copy(document->arena, uri.host);
    document_add_error(
        document, entry->origin,
        "server_name: '%.*s' is not a bare host name; leave out the scheme, port and "
        "path",
        SPAN_ARGS(text));
    return nullptr;
}

static void transport_read(const struct document *document, const struct section *section,
                           const struct config *config, struct peer_transport *transport)
{
    unsigned library = config->tls.library;
    const struct entry *proxy = section_find_entry(section, "proxy");
    const struct entry *resume = section_find_entry(section, "resume");
    entry_read_choice(document, section_find_entry(section, "library"), "mbedtls openssl",
                      &library);
    *transport = (struct peer_transport){
        .ca = entry_read_file(document, section_find_entry(section, "ca")),
        .client_certificate =
            entry_read_file(document, section_find_entry(section, "client_certificate")),
        .client_key = entry_read_file(document, section_find_entry(section, "client_key")),
        .library = (enum tls_library)library,
        .server_name = read_server_name(document, section_find_entry(section, "server_name")),
        .proxy = proxy ? read_proxy(document, proxy) : config->delivery.proxy,
        .resume = true,
    };
    if (resume)
        entry_read_switch(document, resume, &transport->resume);
    section_check_dependency(document, section, "client_certificate", "client_key");
    section_check_dependency(document, section, "client_key", "client_certificate");
    if (!transport->client_certificate.path || !transport->client_key.path)
        transport->client_certificate.path = transport->client_key.path = nullptr;
}

static bool document_has_transport_keys(const struct document *document)
{
    for (const struct section *at = document->peers; at; at = at->next)
        for (size_t i = 0; i < ARRAY_LENGTH(transport_keys); i++)
            if (section_find_entry(at, transport_keys[i]))
                return true;
    return false;
}

/* A `ca` belongs to a domain, so it also applies to other peers of that domain without one. */
static void transports_bind(const struct document *document, const struct node *node,
                            struct peer_transport *transports, struct tls_settings *settings)
{
    struct tls_binding *bindings =
        arena_allocate(document->arena, node->peer_count, sizeof *bindings);
    if (!bindings)
        return;
    size_t count = 0;
    for (size_t i = 0; i < node->peer_count; i++)
        if (transports[i].ca.path && node->peers[i].uri_text)
            bindings[count++] = (struct tls_binding){
                arena_copy(document->arena, node->peers[i].uri.host), transports[i].ca};
    for (size_t i = 0; i < node->peer_count; i++)
        for (size_t j = 0; j < count && !transports[i].ca.path; j++)
            if (host_equal(node->peers[i].uri.host, span_wrap(bindings[j].domain)))
                transports[i].ca = bindings[j].ca;
    settings->bindings = bindings;
    settings->binding_count = count;
}

struct peer_transport *transports_read(const struct document *document, const struct node *node,
                                       struct config *config)
{
    const struct section *delivery = &document->fixed[SECTION_DELIVERY];
    config->delivery.proxy = read_proxy(document, section_find_entry(delivery, "proxy"));
    config->delivery.has_connections = section_find_entry(delivery, "connections") != nullptr;
    if (node->peer_count == 0 || !document_has_transport_keys(document))
        return nullptr;
    struct peer_transport *transports =
        arena_allocate(document->arena, node->peer_count, sizeof *transports);
    if (!transports)
        return nullptr;
    const struct section *section = document->peers;
    for (size_t i = 0; i < node->peer_count; i++, section = section->next)
        transport_read(document, section, config, &transports[i]);
    transports_bind(document, node, transports, &config->tls);
    return transports;
}

static bool file_equal(const struct tls_file *a, const struct tls_file *b)
{
    return span_equal(span_wrap(a->path), span_wrap(b->path));
}

static bool transport_can_share_context(const struct peer_transport *a,
                                        const struct peer_transport *b)
{
    return a->library == b->library && file_equal(&a->ca, &b->ca) &&
           file_equal(&a->client_certificate, &b->client_certificate) &&
           file_equal(&a->client_key, &b->client_key);
}

static struct tls_context *transport_load(const struct peer_transport *transport,
                                          const struct tls_settings *node,
                                          struct diagnostics *diagnostics)
{
    struct tls_settings settings = *node;
    settings.library = transport->library;
    settings.binding_count = 0;
    if (transport->ca.path)
        settings.ca = transport->ca;
    if (transport->client_certificate.path) {
        settings.certificate.path = settings.key.path = nullptr;
        settings.client_certificate = transport->client_certificate;
        settings.client_key = transport->client_key;
    }
    /* Diagnostics for the files that it shares with the node have already been added. */
    struct diagnostics found = {0};
    struct tls_context *context = tls_context_load(&settings, nullptr, &found);
    diagnostics_append_unique(diagnostics, &found);
    diagnostics_free(&found);
    return context;
}

void transports_load(struct peer_transport *transports, size_t count,
                     const struct tls_settings *settings, struct diagnostics *diagnostics)
{
    const struct peer_transport node_transport = {.library = settings->library};
    for (size_t i = 0; transports && i < count; i++) {
        struct peer_transport *transport = &transports[i];
        const struct peer_transport *first_equal = transports;
        if (transport_can_share_context(transport, &node_transport))
            continue;
        while (!transport_can_share_context(first_equal, transport))
            first_equal++;
        transport->owner_index = (size_t)(first_equal - transports);
        if (first_equal == transport)
            transport->tls = transport_load(transport, settings, diagnostics);
        else if (first_equal->tls)
            transport->tls = tls_context_ref(first_equal->tls);
    }
}

void transports_unref_contexts(const struct peer_transport *transports, size_t count)
{
    for (size_t i = 0; transports && i < count; i++)
        tls_context_unref(transports[i].tls);
}
