/* GET calls/events: a PSAP's event log, with a cursor and long polling. */
#pragma once

#include "termination/pull.h"

/* Responds to params->exchange. A reload or a drain ends the wait for an event early. */
void events_serve(const struct pull_params *params);

/* Wakes the requests on any worker that wait for `queue`, to which an event has been added. */
void events_notify(struct termination *termination, struct span queue);

/* Initializes the fields of `termination` that this module uses. termination->loop must be set. */
void events_init(struct termination *termination);
/* Cancels the timer and task of `termination`, if events_init was called. */
void events_close(struct termination *termination);
