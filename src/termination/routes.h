/* The paths under the node's URI at which a PSAP asks for the calls that are stored for it. */
#pragma once

#include "http/server/exchange.h"
#include "termination/context.h"

/* Returns the methods that `node` serves to PSAPs at `path`, as for an Allow header; or nullptr. */
const char *routes_get_methods(const struct node *node, struct span path);

/* Returns the PSAP that has sent `exchange`, if it may use that path; or nullptr. */
const struct peer *routes_find_psap(const struct termination *termination,
                                    const struct exchange *exchange);

/* Responds to the `exchange` of `psap`, and logs the access without the caller's number. */
void routes_serve(struct termination *termination, const struct peer *psap,
                  struct exchange *exchange);
