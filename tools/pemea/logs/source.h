/* The text of a log: a plain or gzipped file, a journal file or directory, or standard input. */
#pragma once

#include "base/span.h"

constexpr size_t SOURCE_LOOKAHEAD = 1 << 18; /* the longest record that is sure to be read whole */

struct source;

/* Opens `path`, or standard input for "-". Returns nullptr after printing an error. */
struct source *source_open(const char *path);

/*
 * Discards `consumed` bytes of `source`, and sets `text` to the next ones, valid until the next
 * call. Returns how many of them are followed by SOURCE_LOOKAHEAD bytes or the end; 0 at the end.
 */
size_t source_advance(struct source *source, size_t consumed, struct span *text);

/* Frees `source`. Returns false after printing an error if it was not read to its end. */
[[nodiscard]] bool source_close(struct source *source);
