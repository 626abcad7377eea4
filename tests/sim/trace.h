/* Prints a scenario and a trace of its events. */
#pragma once

#include "history.h"

extern bool trace_is_enabled;

__attribute__((format(printf, 2, 3))) void trace_write(const char *host_name, const char *format,
                                                       ...);

/* Prints one line with the time. The arguments are evaluated only if tracing is enabled. */
#define TRACE(...) (trace_is_enabled ? trace_write(__VA_ARGS__) : (void)0)
/* As TRACE, for `leg`. "call 3/7" is the scenario's seventh leg, which carries call 3. */
#define LEG_TRACE(leg, format, ...)                                                                \
    TRACE((leg)->relay->name, "call %u/%u " format, (leg)->call->number,                           \
          (leg)->number __VA_OPT__(, ) __VA_ARGS__)

void trace_print_scenario(const struct scenario *scenario);

const char *failure_mode_get_name(enum failure_mode failure_mode);
const char *backend_get_name(enum backend backend);
const char *response_get_name(enum response response);
