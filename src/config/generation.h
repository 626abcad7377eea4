/* A generation: configuration, entity list and routing table, immutable and swapped as a unit. */
#pragma once

#include "config/config.h"

struct generation {
    struct config config;
    struct node node;
    struct tls_context *tls;
    struct peer_transport *transports; /* by peer index; nullptr if all use the node's */
    int64_t entities_time_ms;          /* when the entity list was last read from its source */
    size_t entities_size;              /* bytes in that read */
    bool has_stale_entities; /* an older list is in use, after a failed read or an unconfirmed
                                removal */
};

enum generation_scope {
    GENERATION_SERVE,   /* everything that pemead needs */
    GENERATION_CHECK,   /* as SERVE, plus the slower warnings of `pemea check` */
    GENERATION_NO_KEYS, /* as CHECK, without private keys or redis_password_file */
    GENERATION_CONNECT, /* as SERVE, but writes no cache */
    GENERATION_ROUTES,  /* no certificates (tls is nullptr); the entity list only if available */
};

/*
 * Loads the file `path` and the files that it names, as far as `scope` requires; this blocks.
 * Returns a generation with one reference, or nullptr after adding every error to `diagnostics`.
 * `previous` (or nullptr) supplies its TLS sessions and, with a warning, its entity list if the
 * same URL cannot be fetched.
 */
[[nodiscard]] struct generation *generation_load(const char *path, enum generation_scope scope,
                                                 const struct generation *previous,
                                                 struct diagnostics *diagnostics);

/*
 * Returns a generation that shares the parts of `current` but has a reloaded entity list, or
 * nullptr after adding errors to `diagnostics`.
 */
[[nodiscard]] struct generation *generation_refresh(struct generation *current,
                                                    struct diagnostics *diagnostics);

/* As tls_context_check_files, for all of the TLS contexts of `generation`. */
uint64_t generation_check_tls_files(const struct generation *generation);

/* As generation_refresh, but renews the TLS contexts instead: see tls_context_renew. */
[[nodiscard]] struct generation *generation_renew(struct generation *current,
                                                  struct diagnostics *diagnostics);

/*
 * Sets tls, server_name, proxy, resumption and max_connections in `settings` for `peer`. If that is
 * nullptr, uses the peer with `host` (preferring an AP), or else the node's values. They are valid
 * as long as `generation`.
 */
void generation_set_transport(const struct generation *generation, const struct peer *peer,
                              struct span host, struct client_settings *settings);

/*
 * Returns whether a process that starts from the file `path` would find the calls that `generation`
 * leaves in its stores. True if the file cannot be read. This blocks.
 */
bool generation_shares_store(const struct generation *generation, const char *path);

/* Returns a TLS context with the certificate of `generation` that trusts only `ca`; or nullptr. */
[[nodiscard]] struct tls_context *generation_load_tls_with_ca(const struct generation *generation,
                                                              struct tls_file ca);

/* Returns the sections and keys from which `generation` was built. */
const struct document *generation_get_document(const struct generation *generation);

/* Both are thread-safe. generation_ref returns `generation`; generation_unref accepts nullptr. */
struct generation *generation_ref(struct generation *generation);
void generation_unref(struct generation *generation);

/*
 * Checks the Redis of `store`, if it has one, and that it permits the commands that `generation`
 * needs. Blocks. `mode` says which findings in `diagnostics` are errors; returns false after any.
 */
[[nodiscard]] bool generation_check_store(const struct generation *generation, struct store *store,
                                          enum redis_check_mode mode,
                                          struct diagnostics *diagnostics);
