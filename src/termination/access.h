/* Which stored calls a PSAP may see: its own, those diverted to it, and its pull group's. */
#pragma once

#include "termination/context.h"

/*
 * Returns the PSAP that `client` is, if it may pull any calls or, with `is_for_capability`, has
 * capabilities; or nullptr.
 */
const struct peer *access_find_psap(const struct termination *termination,
                                    const struct tls_peer *client, bool is_for_capability);

/* A copy of one PSAP's rights, which a reload does not change. */
struct access {
    char psap[URI_HOST_SIZE]; /* its own queue */
    bool stores_calls;
    struct buffer queues; /* distinct names, its own first, each followed by a NUL */
    struct buffer grants; /* pairs of a queue and an access_get_peer_filter, each with a NUL */
};

/*
 * Fills `access` for `psap`, with its pull group if `includes_group`. Returns false when out of
 * memory. Free `access` in either case.
 */
[[nodiscard]] bool access_init(struct access *access, const struct termination *termination,
                               const struct peer *psap, bool includes_group);
void access_free(struct access *access);

/* Returns whether `access` covers `record`. */
bool access_allows(const struct access *access, const struct call_record *record);

/*
 * Peers with one host share a queue. Returns what tells the records of `peer` from those of the
 * others in `node`: its name, or "" if it is the only one.
 */
struct span access_get_peer_filter(const struct node *node, const struct peer *peer);

/* Returns whether `record` passes that `filter`. */
bool access_filter_matches(struct span filter, const struct call_record *record);
