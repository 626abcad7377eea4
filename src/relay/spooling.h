/* Writes a worker's undelivered calls to its spool, and resumes those of dead processes. */
#pragma once

#include "relay/message.h"

/* Creates worker->spool. Returns false when out of memory. */
[[nodiscard]] bool spooling_init(struct worker *worker);

/* Erases each former Redis whose retention has ended, with its passwords, from the history. */
void spooling_expire_history(struct worker *worker, int64_t now);

/* Frees the spools of `worker`, which must have no entry. */
void spooling_close(struct worker *worker);

/* Applies the generation and the draining state of `worker` to its spool. */
void spooling_configure(struct worker *worker);

/* Schedules the write of the new `message`, which its outcome cancels. */
void spooling_schedule(struct message *message);

/* Returns whether the draining `worker` must wait for its spool, or for released entries. */
bool spooling_is_busy(const struct worker *worker);
