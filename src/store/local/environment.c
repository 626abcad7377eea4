/* Opens the LMDB environment, replaces it when it is damaged, and erases its free pages. */
#include "store/local/environment.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/directory.h"
#include "store/local/repair.h"

#define FORMAT_VERSION "3"

/* Address space only: the file grows as it is used. */
constexpr size_t MAP_SIZE_MAX = (size_t)64 << 30;
constexpr size_t MAP_SIZE_MIN = 16 << 20;
/* Payloads leave this much of the file system free, since a deletion needs new pages too. */
constexpr uint64_t RESERVED_BYTES = 1 << 20;
constexpr int OPEN_LOCK_WAIT_MS = 10000;

static int byte_range_lock(int fd, short type, uint64_t offset)
{
    struct flock lock = {.l_type = type, .l_start = (off_t)offset, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &lock) == 0 ? 0 : errno;
}

int environment_begin(struct environment *environment, struct transaction *transaction)
{
    struct statvfs status;
    *transaction = (struct transaction){.tables = environment->tables,
                                        .owner = environment->owner,
                                        .owners_fd = environment->owners_fd,
                                        .page_size = environment->page_size,
                                        .free_bytes = INT64_MAX};
    int error = mdb_txn_begin(environment->env, nullptr, 0, &transaction->txn);
    transaction->now = clock_get_machine_time();
    /* A file system with no size limit reports no blocks. */
    if (fstatvfs(environment->data_fd, &status) == 0 && status.f_blocks) {
        uint64_t eighth = status.f_blocks * status.f_frsize / 8;
        transaction->free_bytes = (int64_t)(status.f_bavail * status.f_frsize) -
                                  (int64_t)(eighth < RESERVED_BYTES ? eighth : RESERVED_BYTES);
    }
    return error;
}

static int environment_open_tables(struct environment *environment)
{
    struct transaction transaction;
    struct span version;
    int error = environment_begin(environment, &transaction);
    if (error)
        return error;
    for (unsigned i = 0; i < TABLE_COUNT && !error; i++) {
        char name[16];
        snprintf(name, sizeof name, "%u", i);
        error = mdb_dbi_open(transaction.txn, name, MDB_CREATE, &environment->tables[i]);
    }
    if (!error)
        error = table_get(&transaction, TABLE_META, SPAN("version"), &version);
    if (error == MDB_NOTFOUND)
        error = table_put(&transaction, TABLE_META, SPAN("version"), SPAN(FORMAT_VERSION));
    else if (!error && !span_equal(version, SPAN(FORMAT_VERSION)))
        error = MDB_VERSION_MISMATCH;
    if (!error)
        return mdb_txn_commit(transaction.txn);
    mdb_txn_abort(transaction.txn);
    return error;
}

/* LMDB writes to lock.mdb through a mapping, which on a full tmpfs would raise SIGBUS. */
static int lock_file_allocate(int directory_fd)
{
    constexpr off_t size = 8192;
    int fd = openat(directory_fd, "lock.mdb", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        return errno;
    int error = fallocate(fd, 0, 0, size) == 0 || errno == EOPNOTSUPP ? 0 : errno;
    close(fd);
    return error;
}

static int environment_open_lmdb(struct environment *environment)
{
    int error = ENOMEM;
    /* A limit on the address space, or a sanitizer, may refuse a large mapping. */
    for (size_t size = MAP_SIZE_MAX; (error == ENOMEM || error == EINVAL) && size >= MAP_SIZE_MIN;
         size /= 4) {
        if ((error = mdb_env_create(&environment->env)))
            return error;
        mdb_env_set_mapsize(environment->env, size);
        mdb_env_set_maxdbs(environment->env, TABLE_COUNT);
        error =
            mdb_env_open(environment->env, environment->directory, MDB_NOSYNC | MDB_NOTLS, 0600);
        if (error) {
            mdb_env_close(environment->env);
            environment->env = nullptr;
        }
    }
    if (error)
        return error;
    MDB_stat status;
    mdb_env_stat(environment->env, &status);
    environment->page_size = status.ms_psize;
    mdb_env_get_fd(environment->env, &environment->data_fd);
    fcntl(environment->data_fd, F_SETFD, FD_CLOEXEC);
    return environment_open_tables(environment);
}

/* Byte 0 of `owners` serializes opening, so that one process at a time checks and repairs. */
static int environment_lock_for_opening(struct environment *environment, int directory_fd)
{
    environment->owners_fd = openat(directory_fd, "owners", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (environment->owners_fd < 0)
        return errno;
    int error = byte_range_lock(environment->owners_fd, F_WRLCK, 0);
    for (int waited_ms = 0; error == EAGAIN && waited_ms < OPEN_LOCK_WAIT_MS; waited_ms++) {
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, nullptr);
        error = byte_range_lock(environment->owners_fd, F_WRLCK, 0);
    }
    return error;
}

/* Moves the payloads of the file `fd` into the open store. */
static int environment_salvage(struct environment *environment, int fd)
{
    struct salvage salvage = {.fd = fd, .page_size = environment->page_size};
    int error = 0;
    while (!error && !salvage.is_finished) {
        struct transaction transaction;
        if ((error = environment_begin(environment, &transaction)))
            break;
        error = salvage_copy_payloads(&salvage, &transaction, environment->restore);
        if (error)
            mdb_txn_abort(transaction.txn);
        else if (!(error = mdb_txn_commit(transaction.txn)))
            salvage_release_copied(&salvage);
    }
    environment->was_repaired = true;
    environment->salvaged_count += salvage.count;
    return error;
}

static int environment_open_files(struct environment *environment, int directory_fd)
{
    int error = environment_lock_for_opening(environment, directory_fd);
    if (error)
        return error;
    if (!owners_include_other(environment->owners_fd)) {
        /* An earlier damaged.mdb is left only if the store has been unusable since. */
        if (repair_is_needed(environment->directory, directory_fd) &&
            renameat(directory_fd, "data.mdb", directory_fd, "damaged.mdb") != 0)
            return errno;
        unlinkat(directory_fd, "lock.mdb", 0);
    }
    if ((error = lock_file_allocate(directory_fd)) ||
        (error = environment_open_lmdb(environment)) ||
        (error = byte_range_lock(environment->owners_fd, F_WRLCK, environment->owner)))
        return error;
    int damaged_fd = openat(directory_fd, "damaged.mdb", O_RDWR | O_CLOEXEC);
    if (damaged_fd >= 0) {
        if (!(error = environment_salvage(environment, damaged_fd)))
            unlinkat(directory_fd, "damaged.mdb", 0);
        close(damaged_fd);
    }
    if (!error && environment->lost_fd > 0)
        error = environment_salvage(environment, environment->lost_fd);
    byte_range_lock(environment->owners_fd, F_UNLCK, 0);
    return error;
}

static void environment_close_files(struct environment *environment)
{
    mdb_env_close(environment->env);
    environment->env = nullptr;
    if (environment->owners_fd > 0)
        close(environment->owners_fd);
    environment->owners_fd = 0;
}

bool environment_open(struct environment *environment)
{
    struct stat status;
    if (environment->env && fstat(environment->data_fd, &status) == 0 && status.st_nlink == 0)
        environment->lost_fd = fcntl(environment->data_fd, F_DUPFD_CLOEXEC, 1);
    environment_close_files(environment);

    environment->was_repaired = false;
    environment->salvaged_count = 0;
    int directory_fd;
    const char *failure = directory_open_private(environment->directory, true, &directory_fd);
    if (!failure) {
        int error = environment_open_files(environment, directory_fd);
        failure = error ? mdb_strerror(error) : nullptr;
        close(directory_fd);
    }
    if (failure) {
        snprintf(environment->error, sizeof environment->error, "cannot open %.160s: %s",
                 environment->directory, failure);
        environment_close_files(environment);
        return false;
    }
    if (environment->lost_fd > 0)
        close(environment->lost_fd);
    environment->lost_fd = 0;
    environment->file_size = 0;
    environment->open_count++;
    return true;
}

void environment_close(struct environment *environment)
{
    environment_close_files(environment);
    if (environment->lost_fd > 0)
        close(environment->lost_fd);
}

bool environment_remove_if_empty(struct environment *environment)
{
    char path[PATH_MAX + sizeof "/data.mdb"];
    struct transaction transaction;
    struct span key = {}, value;
    snprintf(path, sizeof path, "%s/data.mdb", environment->directory);
    if (environment_begin(environment, &transaction))
        return false;
    bool is_removed = table_seek(&transaction, TABLE_PAYLOADS, &key, &value) == MDB_NOTFOUND &&
                      !owners_include_other(environment->owners_fd) && unlink(path) == 0;
    mdb_txn_abort(transaction.txn);
    return is_removed;
}

bool environment_is_lost(struct environment *environment)
{
    struct stat status;
    if (fstat(environment->data_fd, &status) != 0)
        return false;
    bool is_truncated = (size_t)status.st_size < environment->file_size;
    environment->file_size = (size_t)status.st_size;
    return status.st_nlink == 0 || is_truncated;
}

static void environment_release_pages(struct environment *environment, size_t first, size_t count)
{
    fallocate(environment->data_fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
              (off_t)(first * environment->page_size), (off_t)(count * environment->page_size));
}

/* `list` is a record of LMDB's free list: a count, then page numbers in descending order. */
static void environment_release_page_list(struct environment *environment, MDB_val list)
{
    size_t count = 0, first = 0, run_length = 0;
    memcpy(&count, list.mv_data, sizeof count);
    for (size_t i = 1; i <= count && (i + 1) * sizeof count <= list.mv_size; i++) {
        size_t page;
        memcpy(&page, (const char *)list.mv_data + i * sizeof page, sizeof page);
        if (run_length && page + 1 != first) {
            environment_release_pages(environment, first, run_length);
            run_length = 0;
        }
        first = page;
        run_length++;
    }
    if (run_length)
        environment_release_pages(environment, first, run_length);
}

/*
 * No process reads outside a write transaction, so while this one holds the write lock no free page
 * is in use. LMDB shows its free list only to a read transaction.
 */
int environment_release_free_pages(struct environment *environment)
{
    MDB_txn *lock, *reader;
    MDB_cursor *cursor;
    MDB_val key, list;
    MDB_envinfo info;
    int error = mdb_txn_begin(environment->env, nullptr, 0, &lock);
    if (error)
        return error;
    mdb_reader_check(environment->env, nullptr);
    if (!(error = mdb_txn_begin(environment->env, nullptr, MDB_RDONLY, &reader))) {
        if (!(error = mdb_cursor_open(reader, FREE_PAGES_TABLE, &cursor))) {
            while (!(error = mdb_cursor_get(cursor, &key, &list, MDB_NEXT)))
                environment_release_page_list(environment, list);
            mdb_cursor_close(cursor);
        }
        mdb_txn_abort(reader);
    }
    /* A commit that failed or was killed may have written pages beyond the last one in use. */
    mdb_env_info(environment->env, &info);
    environment_release_pages(environment, info.me_last_pgno + 1,
                              MAP_SIZE_MAX / environment->page_size);
    mdb_txn_abort(lock);
    return error == MDB_NOTFOUND ? 0 : error;
}
