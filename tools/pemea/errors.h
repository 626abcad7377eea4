/* Output that the commands share. */
#pragma once

#include "base/diagnostics.h"

/* Prints "pemea: " and `format` on standard error, without control characters. Returns `status`. */
[[gnu::format(printf, 2, 3)]] int print_error(int status, const char *format, ...);

/*
 * Prints and frees `out`, and flushes standard output. Returns false on failure, after printing an
 * error unless the reader has closed the pipe.
 */
bool flush_output(struct buffer *out);

/* Prints `diagnostics` on standard error and frees them. */
void flush_diagnostics(struct diagnostics *diagnostics);
