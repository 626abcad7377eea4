/*
 * The stores that a node has used, so that a process finds the calls and overrides that an earlier
 * one left under another runtime_directory, state_directory, first listen address or Redis.
 */
#pragma once

#include "config/generation.h"

/*
 * Adds each former store that may still have calls to `store`, and moves the overrides from a
 * former state directory unless the current one has some. Failures are ignored. This blocks.
 */
void store_history_restore(const struct generation *generation, struct store *store);

/*
 * Records the stores of `generation` as the current ones, and erases the entries of former ones
 * that are no longer needed. Call it only once the process is serving.
 */
void store_history_save(const struct generation *generation);
