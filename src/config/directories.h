/* The node's subdirectories of [node] runtime_directory and state_directory. */
#pragma once

#include <limits.h>

#include "config/config.h"

/*
 * Writes the node's directory for the local store to `path`: a subdirectory, named by the first
 * listen address, of runtime_directory, $RUNTIME_DIRECTORY, $XDG_RUNTIME_DIR/pemead or
 * /dev/shm/pemead-UID, whichever is set first. Creates nothing.
 */
void config_get_runtime_directory(const struct config *config, char path[static PATH_MAX]);

/* Likewise under state_directory or $STATE_DIRECTORY; if neither is set, the runtime directory. */
void config_get_state_directory(const struct config *config, char path[static PATH_MAX]);

/* Writes the subdirectory "history" of the default runtime directory to `path`. */
void config_get_history_directory(char path[static PATH_MAX]);

/* Adds an error to `diagnostics` if runtime_directory is set and is not on a tmpfs. */
void config_check_runtime_directory(const struct config *config, struct diagnostics *diagnostics);
