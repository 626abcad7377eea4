/*
 * Counts expired calls for their peers. Older releases log only the PSAP's host at an expiry, so
 * the peer comes from the line that stored the call, which may be in a log that is read later.
 */
#pragma once

#include "counters.h"

/* Remembers the peer of `entry`, a message that was stored. */
void expiries_add_stored(struct report_counters *counters, const struct log_entry *entry);

/* Counts `entry`, an `expired` event, or remembers it until expiries_finish. */
void expiries_add_expired(struct report_counters *counters, const struct log_entry *entry);

/* Counts the remembered expiries. A host for which no log names a peer gets a row of its own. */
void expiries_finish(struct report_counters *counters);
