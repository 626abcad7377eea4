/*
 * Reach-back: requests to a call's AP for subscriber data sent by reference (section 9.6), or for
 * the latest position by HELD dereference (RFC 6753). `call` is the JSON of call/call.h.
 */
#pragma once

#include <jansson.h>

#include "base/span.h"

#define HELD_TYPE "application/held+xml"
#define PIDF_TYPE "application/pidf+xml"

enum reach_back_kind {
    REACH_BACK_SUBSCRIBER,
    REACH_BACK_LOCATION,
    REACH_BACK_KINDS
};

constexpr size_t REACH_BACK_REFERENCES = 4; /* subscriber references followed per call, at most */
constexpr size_t REACH_BACK_MAX_RESPONSE_SIZE = 256 << 10;

struct reach_back_request {
    const char *name; /* "subscriber" or "location" */
    const char *method, *content_type, *accept;
    struct span body;
};

extern const struct reach_back_request reach_back_requests[REACH_BACK_KINDS];

/* Returns whether typeOfInfo `type` with `protocol` offers location updates by HELD. */
bool reach_back_offer_is_held(struct span type, struct span protocol);

/*
 * Returns the distinct URI of `kind` at `index` in `call`; a PIDF-LO may repeat one in each tuple.
 * The span's data is null if there is none, or if `index` is REACH_BACK_REFERENCES or more.
 */
struct span reach_back_find_uri(const json_t *call, enum reach_back_kind kind, size_t index);

/*
 * Merges the AP's `response` into `call`: appends to "subscribers" or replaces "location", by
 * `kind`. `charset` is from its Content-Type, and `now_ms` seeds the parser's hash tables. Returns
 * nullptr, or a static error message, in which case `call` is unchanged. A subscriber in JSON is
 * kept as the string "user_data", for the writer to insert.
 */
const char *reach_back_apply_response(json_t *call, enum reach_back_kind kind, struct span response,
                                      struct span charset, int64_t now_ms);
