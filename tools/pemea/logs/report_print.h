/* Prints a finished report on standard output. */
#pragma once

#include "counters.h"

enum report_format {
    REPORT_TEXT,
    REPORT_JSON,
    REPORT_CSV
};

/* Prints `counters` in `format`. Returns as flush_output does. */
[[nodiscard]] bool report_print(const struct report_counters *counters, enum report_format format);
