/* A PSAP's requests for one call. */
#pragma once

#include "termination/pull.h"

/* Responds to params->exchange, a request of params->lookup_kind. */
void lookup_serve(const struct pull_params *params);
