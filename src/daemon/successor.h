/* The new process of an upgrade. */
#pragma once

#include <sys/types.h>

#include "io/loop.h"

/* All zeroes is no process. */
struct successor {
    pid_t pid;
    struct event exit_event; /* on its pidfd */
};

/*
 * Starts `program` with `argv` as an orphan, so that the service manager is its parent and sees it
 * exit. Then `on_exit` is called on `loop` with `context`, and must call successor_release. Returns
 * nullptr, or an error message.
 */
const char *successor_spawn(struct successor *successor, const char *program, char **argv,
                            struct loop *loop, event_callback_fn on_exit, void *context);

/* Returns whether the process exists, even if `on_exit` is still pending. */
bool successor_is_running(const struct successor *successor);

/* Stops watching the process, if there is one. */
void successor_release(struct successor *successor);
