/* Serializes metric families, labels and samples. */
#include "admin/exposition.h"

void exposition_begin_family(struct exposition *exposition, const char *type, const char *name,
                             const char *help)
{
    exposition->family = name;
    buffer_printf(exposition->out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

void exposition_begin_counter(struct exposition *exposition, const char *name, const char *help)
{
    exposition_begin_family(exposition, "counter", name, help);
}

void exposition_begin_gauge(struct exposition *exposition, const char *name, const char *help)
{
    exposition_begin_family(exposition, "gauge", name, help);
}

static void write_label_value(struct buffer *out, const char *value)
{
    while (*value) {
        size_t plain = strcspn(value, "\\\"");
        buffer_append_printable(out, (struct span){value, plain});
        value += plain;
        if (*value)
            buffer_printf(out, "\\%c", *value++);
    }
}

void exposition_add_part(struct exposition *exposition, const char *suffix,
                         const char *const *labels, double value)
{
    struct buffer *out = exposition->out;
    buffer_append_text(out, exposition->family);
    buffer_append_text(out, suffix);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buffer_append_text(out, i ? "," : "{");
        buffer_append_text(out, labels[i]);
        buffer_append_text(out, "=\"");
        write_label_value(out, labels[i + 1]);
        buffer_append_text(out, labels[i + 2] ? "\"" : "\"}");
    }
    if (value == 0) /* most are, and printf is slow */
        buffer_append_text(out, " 0\n");
    else
        buffer_printf(out, " %.15g\n", value);
}

void exposition_add_sample(struct exposition *exposition, const char *const *labels, double value)
{
    exposition_add_part(exposition, "", labels, value);
}
