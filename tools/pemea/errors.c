/* Writes results to standard output, and errors and diagnostics to standard error. */
#include "errors.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int print_error(int status, const char *format, ...)
{
    char text[1024];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    struct buffer line = {0};
    buffer_append_printable(&line, span_wrap(text));
    fprintf(stderr, "pemea: %s\n", buffer_get_text(&line));
    buffer_free(&line);
    return status;
}

bool flush_output(struct buffer *out)
{
    bool is_written = !out->failed && fputs(buffer_get_text(out), stdout) >= 0 &&
                      fflush(stdout) == 0 && !ferror(stdout);
    if (!is_written && (out->failed || errno != EPIPE))
        print_error(0, "cannot write the output: %s", strerror(out->failed ? ENOMEM : errno));
    buffer_free(out);
    return is_written;
}

void flush_diagnostics(struct diagnostics *diagnostics)
{
    fputs(buffer_get_text(&diagnostics->text), stderr);
    diagnostics_free(diagnostics);
}
