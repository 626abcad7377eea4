/* Capability negotiation: the offers in an EDS, and the body of an onCapSupportPost. */
#pragma once

#include "call/tree.h"

/* A copy of an EDS's offers, independent of its tree and body. Both buffers hold C strings. */
struct capability_offers {
    struct buffer offers; /* for each offer: typeOfInfo, protocol, URI, the element as received */
    struct buffer container; /* its qualified name, then name and URI of each xmlns in scope */
    bool is_discovery;
    bool has_unknown_discovery; /* of another protocol: it is a call unless the AP responds 410 */
};

struct capability_offer {
    struct span type, protocol, uri, source;
};

/* Removes the first offer of `offers`, in the form of capability_offers.offers, and returns it. */
struct capability_offer capability_offer_parse_next(struct span *offers);

/* Returns whether `capability`, "typeOfInfo" or "typeOfInfo:protocol", covers an offer. */
bool offer_matches(struct span offered_type, struct span offered_protocol, struct span capability);

/* Returns whether the `information` element `offer` makes its message a Discovery. */
bool offer_is_discovery(const struct element *offer);

/*
 * Fills `offers` from the EDS `root`, whose document must still be valid. Returns false when out of
 * memory. Call capability_offers_free in either case.
 */
[[nodiscard]] bool capability_offers_read(struct capability_offers *offers,
                                          const struct element *root);
void capability_offers_free(struct capability_offers *offers);

struct capability_support {
    const char *const *items; /* "typeOfInfo" or "typeOfInfo:protocol" */
    size_t count;
    /* Optional: returns whether an offer with `uri` can be used. */
    bool (*can_use_uri)(const void *context, struct span uri);
    const void *context;
};

/*
 * Appends to `out` an apMoreInformation element with the `offers` that `support` covers, or nothing
 * if there are none. It covers a Discovery if and only if its protocol is Basic. Returns false when
 * out of memory.
 */
[[nodiscard]] bool capability_offers_write_agreement(const struct capability_offers *offers,
                                                     struct capability_support support,
                                                     struct buffer *out);
