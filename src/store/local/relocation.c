/* See environment.h for the files of a store's directory. */
#include "store/local/relocation.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/file.h"
#include "store/local/transaction.h"

struct buffer relocation_read_identity(const char *directory)
{
    char path[PATH_MAX + 16];
    struct buffer identity = {};
    snprintf(path, sizeof path, "%s/identity", directory);
    file_read(path, 2 * PATH_MAX, &identity);
    return identity;
}

void relocation_write_identity(const char *directory, struct span identity)
{
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s/identity", directory);
    (void)file_replace(path, identity);
}

bool relocation_has_identity(const char *directory, struct span identity)
{
    struct buffer actual = relocation_read_identity(directory);
    bool is_equal = span_equal(buffer_get_span(&actual), identity);
    buffer_free(&actual);
    return is_equal;
}

bool relocation_is_in_use(const char *directory)
{
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s/owners", directory);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is_in_use = fd >= 0 && owners_include_other(fd);
    if (fd >= 0)
        close(fd);
    return is_in_use;
}

/* The nodes of a cluster have one URI, and one that is restarting does not have its store open. */
static bool sibling_has_other_config(const char *sibling, const char *config_path)
{
    struct buffer identity = relocation_read_identity(sibling);
    struct stat other, own;
    bool is_other = stat(buffer_get_text(&identity), &other) == 0 && stat(config_path, &own) == 0 &&
                    (other.st_dev != own.st_dev || other.st_ino != own.st_ino);
    buffer_free(&identity);
    return is_other;
}

/* Moves data.mdb from `sibling` to `directory_fd`, unless it is in use or another node's. */
static bool sibling_move_store(const char *sibling, const char *node_uri, int directory_fd)
{
    char path[PATH_MAX + 8];
    struct buffer owner_uri = {};
    struct stat status;
    struct flock all_owners = {.l_type = F_WRLCK};
    snprintf(path, sizeof path, "%s/node", sibling);
    int sibling_fd = open(sibling, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (sibling_fd < 0)
        return false;
    int owners_fd = openat(sibling_fd, "owners", O_RDWR | O_CLOEXEC);
    bool is_moved =
        owners_fd >= 0 && fstat(sibling_fd, &status) == 0 && status.st_uid == geteuid() &&
        file_read(path, PATH_MAX, &owner_uri) == 0 &&
        span_equal(buffer_get_span(&owner_uri), span_wrap(node_uri)) &&
        fcntl(owners_fd, F_OFD_SETLK, &all_owners) == 0 &&
        renameat2(sibling_fd, "data.mdb", directory_fd, "data.mdb", RENAME_NOREPLACE) == 0;
    if (is_moved)
        renameat(sibling_fd, "history", directory_fd, "history");
    buffer_free(&owner_uri);
    if (owners_fd >= 0)
        close(owners_fd);
    close(sibling_fd);
    return is_moved;
}

void relocation_adopt_store(const char *directory, const char *node_uri, const char *config_path)
{
    char path[PATH_MAX];
    int directory_fd;
    if (directory_open_private(directory, true, &directory_fd))
        return;
    snprintf(path, sizeof path, "%s/..", directory);
    DIR *parent = faccessat(directory_fd, "data.mdb", F_OK, 0) == 0 ? nullptr : opendir(path);
    for (const struct dirent *entry; parent && (entry = readdir(parent));) {
        snprintf(path, sizeof path, "%s/../%s", directory, entry->d_name);
        if (!sibling_has_other_config(path, config_path) &&
            sibling_move_store(path, node_uri, directory_fd))
            break;
    }
    if (parent)
        closedir(parent);
    close(directory_fd);
    snprintf(path, sizeof path, "%s/node", directory);
    (void)file_replace(path, span_wrap(node_uri));
}
