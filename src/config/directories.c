/* Applies the defaults of the two directories. */
#include "config/directories.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/directory.h"

/* Returns `configured`, or else the first of the colon-separated paths in the variable `name`. */
static struct span get_parent_directory(const char *configured, const char *name)
{
    struct span paths = span_wrap(getenv(name));
    return configured ? span_wrap(configured) : span_cut(&paths, ':');
}

/* Writes the path of `name` in the runtime directory `configured`, or in the default one. */
static void format_runtime_path(const char *configured, const char *name,
                                char path[static PATH_MAX])
{
    struct span parent = get_parent_directory(configured, "RUNTIME_DIRECTORY");
    const char *session = getenv("XDG_RUNTIME_DIR");
    if (parent.length)
        snprintf(path, PATH_MAX, "%.*s/%s", SPAN_ARGS(parent), name);
    else if (session && *session)
        snprintf(path, PATH_MAX, "%s/pemead/%s", session, name);
    else
        snprintf(path, PATH_MAX, "/dev/shm/pemead-%u/%s", geteuid(), name);
}

void config_get_runtime_directory(const struct config *config, char path[static PATH_MAX])
{
    char name[ADDRESS_TEXT_SIZE];
    address_format(&config->listen[0], name);
    format_runtime_path(config->runtime_directory.path, name, path);
}

void config_get_state_directory(const struct config *config, char path[static PATH_MAX])
{
    char name[ADDRESS_TEXT_SIZE];
    struct span parent = get_parent_directory(config->state_directory.path, "STATE_DIRECTORY");
    address_format(&config->listen[0], name);
    if (parent.length)
        snprintf(path, PATH_MAX, "%.*s/%s", SPAN_ARGS(parent), name);
    else
        config_get_runtime_directory(config, path);
}

void config_get_history_directory(char path[static PATH_MAX])
{
    format_runtime_path(nullptr, "history", path);
}

void config_check_runtime_directory(const struct config *config, struct diagnostics *diagnostics)
{
    const struct tls_file *directory = &config->runtime_directory;
    if (directory->path && !directory_is_in_memory(directory->path))
        diagnostics_add_error(diagnostics, directory->origin,
                              "runtime_directory: %s is not on a tmpfs, and calls must never be "
                              "written to a disk; use a directory under /run or /dev/shm",
                              directory->path);
}
