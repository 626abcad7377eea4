/* The status page's lists of outcomes, and its search for a msgSeq. */
#pragma once

#include "relay/relay.h"

/* Appends to `out` the JSON members `recent`, `failed`, `refused` and `strangers` of `snapshot`. */
void outcomes_write_lists(const struct snapshot *snapshot, struct buffer *out);

/* Returns the percent-encoded msgSeq in `query`; or an empty span, also if it is too long. */
struct span outcomes_get_search_text(struct span query);

/*
 * Decodes `text` in place, and writes to `out` a JSON object with the outcomes `found` for it in
 * `snapshot`, and the members of relay_list_calls. If `exact` is false, the outcomes are substring
 * matches. `more` is true if older ones were omitted.
 */
void outcomes_write_search(struct relay *relay, const struct snapshot *snapshot,
                           struct buffer *text, struct buffer *out);
