/* Lists the calls that still wait: those in the workers' queues, and the unpulled stored ones. */
#pragma once

#include "base/buffer.h"

struct relay;
struct worker;

/*
 * Appends to `out` the JSON array `calls`, in no order, and `incomplete`: null, or why calls are
 * missing. A call has `msgSeq`, `sender`, `peer`, `age` in seconds, `state` ("queued" or "stored"),
 * `cause`, and `id` if it is stored. It lists up to `limit` calls whose msgSeq contains `text`, and
 * as many again whose msgSeq equals it. Blocks for up to 3 s. Thread-safe.
 */
void relay_list_calls(struct relay *relay, struct span text, size_t limit, struct buffer *out);

/* Adds the calls of `worker` to the list that relay_list_calls is making, if there is one. */
void worker_add_calls_to_list(struct worker *worker);
