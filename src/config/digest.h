/* A hash of the settings that the nodes of a cluster must share. */
#pragma once

#include "config/generation.h"

constexpr size_t DIGEST_TEXT_SIZE = 9;

/*
 * Writes the hash of `generation` to `text` in hexadecimal, and returns `text`. It covers the peers
 * with their areas, an entity list from a file, and the keys that decide what happens to a call. It
 * omits order, comments, file names, secrets, addresses and a machine's capacity.
 */
const char *generation_format_digest(const struct generation *generation,
                                     char text[static DIGEST_TEXT_SIZE]);
