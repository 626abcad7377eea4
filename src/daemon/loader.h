/* The thread that reloads the configuration, refreshes the entity list and renews certificates. */
#pragma once

#include "control/server.h"

struct loader;

/*
 * Starts the thread, which updates `relay` and writes to `log`, with a reference to `current`, the
 * generation loaded from `path`. Returns nullptr on failure.
 */
[[nodiscard]] struct loader *loader_start(const char *path, struct generation *current,
                                          struct relay *relay, struct log *log);

/* Adds `disabled` to the log `line` if `node` has peers with `enabled = no`: the first 256. */
void log_add_disabled_peers(struct buffer *line, const struct node *node);

/* Schedules a reload on `loader`. Calls during a reload are coalesced into one more. */
void loader_reload(struct loader *loader);

/* Reloads on the thread of `loader`, a struct loader, and waits for the result. */
void loader_reload_and_wait(void *loader);

/* Schedules a separate reload for `reload`, whose `reloader` is the loader. Thread-safe. */
void loader_handle_request(struct control_reload *reload);

/* Waits for any load in progress and frees `loader`, which may be nullptr. */
void loader_stop(struct loader *loader);
