/* Loads the entity list from its file or URL, and caches the last good copy. */
#pragma once

#include "base/refcount.h"
#include "config/config.h"
#include "config/entity_list.h"

/* One loaded entity list. Immutable, and shared between generations. */
struct registry {
    struct refcount refcount;
    struct entity_list list;
    int64_t time_ms; /* since 1970, when it was read from its source */
    size_t size;     /* bytes in that read */
    /* The mutable fields, for the loading thread. */
    uint64_t pending_removals; /* a hash of what the last read would remove */
    bool is_stale;             /* registry_load has returned it in place of a new list */
};

struct registry_request {
    const struct config *config;
    struct tls_context *tls;   /* for a URL; with none, only the cache is read */
    struct registry *previous; /* from the same source, or nullptr */
    bool unattended;           /* triggered by the refresh timer, not by an operator */
    bool writes_cache;
};

/*
 * Returns a reference, or nullptr after adding errors to `diagnostics`; this blocks. Unless
 * `request` is unattended, a failed fetch is only a warning if `previous` or the cache has a list;
 * so is a bad file if there is no `previous` and the request `writes_cache`, and then the cache is
 * used without the domains that the file no longer lists.
 *
 * The source may be half written, so a list with removals replaces `previous`, or else the cache,
 * only after two reads in a row have the same ones. An unattended request reads once, and any other
 * as often as needed.
 */
[[nodiscard]] struct registry *registry_load(const struct registry_request *request,
                                             struct diagnostics *diagnostics);

/* As registry_load, for `source`: a file, or an https URL that is fetched with `tls`. */
[[nodiscard]] struct registry *registry_load_source(const char *source, struct tls_context *tls,
                                                    struct diagnostics *diagnostics);

/* These add and drop a reference to `registry`, which may be nullptr. */
struct registry *registry_ref(struct registry *registry);
void registry_unref(struct registry *registry);
