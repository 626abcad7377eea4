/*
 * Runs the delivery state machine on a worker's event loop: passes events in with the time, and
 * turns the actions into requests, responses, posts, timers and log lines.
 */
#pragma once

#include "relay/message.h"

/* Initializes worker->dispatcher, with `seed` for its backoff jitter. */
void driver_init(struct worker *worker, uint64_t seed);
/* Applies the generation and peer table of `worker`, and reroutes its messages. */
void driver_configure(struct worker *worker);
/* Frees the remaining messages. Call it after the thread has ended and before client_free. */
void driver_close(struct worker *worker);

/*
 * Takes ownership of `message` and starts its delivery along `decision`, unless it joins that of
 * an earlier copy. `record` is nullptr for a new message, whose route must not be empty. Nothing is
 * sent before outbox_flush.
 */
void driver_start(struct message *message, const struct decision *decision,
                  const struct delivery_record *record);
