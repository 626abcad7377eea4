/*
 * The file is a struct table, cut after its last entry. A process locks its byte 0 while it merges,
 * and byte 1 + slot for as long as it runs. A slot that is marked in `running` and is not locked
 * belongs to a process that crashed.
 *
 * Locking invariants: failures.lock protects every other field; the atomic ones are also read
 * without it.
 */
#include "telemetry/failures.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/directory.h"
#include "base/duration.h"
#include "message/reply.h"

constexpr uint64_t FILE_FORMAT = 0x70656d6561660001;
constexpr size_t NAMED_MAX = 512;
constexpr size_t UNLISTED_MAX = 64;
constexpr size_t ENTRIES_MAX = NAMED_MAX + FAILURE_REASON_COUNT;
constexpr int SLOT_COUNT = 64;
constexpr int64_t ENTRY_TTL_MS = 3600 * 1000;

struct table {
    uint64_t format, running, entry_count;
    int64_t alive_ms[SLOT_COUNT]; /* when each slot's process last wrote the file */
    struct failure_count entries[ENTRIES_MAX];
};

struct failures {
    pthread_mutex_t lock;
    atomic_bool is_dirty;
    _Atomic int64_t save_due; /* monotonic */
    bool has_synced, is_closing;
    int fd, slot; /* or -1 */
    char directory[PATH_MAX];
    struct table own, stored;
};

const char *failure_reason_get_name(enum failure_reason reason)
{
    static const char *const names[FAILURE_REASON_COUNT] = {
        [FAILURE_UNTRUSTED] = "untrusted",
        [FAILURE_REVOKED] = "revoked",
        [FAILURE_EXPIRED] = "expired",
        [FAILURE_KEY_USAGE] = "keyUsage",
        [FAILURE_UNLISTED] = "unlisted",
        [FAILURE_WRONG_ROLE] = "wrongRole",
        [FAILURE_BAD_REQUEST] = "badRequest",
        [FAILURE_BUSY] = "busy",
        [FAILURE_UNDELIVERABLE] = "undeliverable",
        [FAILURE_NEXT_HOP_ERROR] = "nextHopError",
        [FAILURE_BACKLOG] = "backlog",
        [FAILURE_DELAYED] = "delayed",
        [FAILURE_NEVER_PULLED] = "neverPulled",
        [FAILURE_NOT_STORED] = "notStored",
        [FAILURE_ERROR_POST] = "errorPost",
        [FAILURE_NOT_RECOVERED] = "notRecovered",
        [FAILURE_CRASH] = "crash",
        [FAILURE_RESTART] = "restart",
    };
    return names[reason]
               ? names[reason]
               : reply_get_reason_token((enum reply_reason)(reason - FAILURE_TTL_EXHAUSTED));
}

static void table_drop_expired(struct table *table, int64_t now_ms)
{
    for (size_t i = table->entry_count; i-- > 0;)
        if (table->entries[i].last_ms < now_ms - ENTRY_TTL_MS)
            table->entries[i] = table->entries[--table->entry_count];
}

/* Finds or adds the entry for the reason and partner of `key`, and raises its last_ms to key's. */
static struct failure_count *table_get_entry(struct table *table, struct failure_count key)
{
    struct failure_count *entry = nullptr, *other = nullptr;
    size_t unlisted_count = 0;
    for (size_t i = 0; !entry && i < table->entry_count; i++) {
        struct failure_count *at = &table->entries[i];
        unlisted_count += at->is_unlisted != 0;
        if (at->reason == key.reason && strcmp(at->partner, key.partner) == 0)
            entry = at;
        else if (at->reason == key.reason && strcmp(at->partner, "other") == 0)
            other = at;
    }
    if (!entry &&
        (table->entry_count >= NAMED_MAX || (key.is_unlisted && unlisted_count >= UNLISTED_MAX))) {
        span_copy(SPAN("other"), key.partner, sizeof key.partner);
        entry = other;
    }
    if (!entry) {
        key.count = key.unsaved_count = 0;
        entry = &table->entries[table->entry_count++];
        *entry = key;
    }
    entry->last_ms = time_get_max(entry->last_ms, key.last_ms);
    return entry;
}

static void failures_add_locked(struct failures *failures, enum failure_reason reason,
                                struct span partner, bool is_unlisted)
{
    int64_t now_ms = clock_get_utc_ms();
    struct failure_count key = {reason, is_unlisted, .last_ms = now_ms};
    span_copy(partner, key.partner, sizeof key.partner);
    table_drop_expired(&failures->own, now_ms);
    struct failure_count *entry = table_get_entry(&failures->own, key);
    entry->count++;
    entry->unsaved_count++;
    failures->is_dirty = true;
}

void failures_add(struct failures *failures, enum failure_reason reason, struct span partner,
                  bool is_unlisted)
{
    pthread_mutex_lock(&failures->lock);
    failures_add_locked(failures, reason, partner, is_unlisted);
    pthread_mutex_unlock(&failures->lock);
}

bool failures_need_sync(const struct failures *failures)
{
    return failures->is_dirty || clock_get_now() >= failures->save_due;
}

/* Sets the lock `type` on the byte at `offset` of `fd`, without waiting. */
static bool file_lock_byte(int fd, short type, off_t offset)
{
    return fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = type, .l_start = offset, .l_len = 1}) ==
           0;
}

/* Opens the file, also if it has been deleted since. */
static bool failures_open_file(struct failures *failures)
{
    struct stat status;
    int directory_fd;
    if (failures->fd >= 0 && fstat(failures->fd, &status) == 0 && status.st_nlink)
        return true;
    if (failures->fd >= 0)
        close(failures->fd);
    failures->fd = failures->slot = -1;
    if (directory_open_private(failures->directory, true, &directory_fd))
        return false;
    failures->fd =
        openat(directory_fd, "failures", O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    close(directory_fd);
    return failures->fd >= 0;
}

static size_t table_get_size(const struct table *table)
{
    return offsetof(struct table, entries) + table->entry_count * sizeof *table->entries;
}

/* Merges the file into failures->own. Returns false if it is empty or damaged. */
static bool failures_read_file(struct failures *failures)
{
    struct table *stored = &failures->stored;
    ssize_t size = pread(failures->fd, stored, sizeof *stored, 0);
    if (size < (ssize_t)offsetof(struct table, entries) || stored->format != FILE_FORMAT ||
        stored->entry_count > ENTRIES_MAX || (size_t)size < table_get_size(stored))
        return false;
    table_drop_expired(stored, clock_get_utc_ms());
    for (size_t i = 0; i < stored->entry_count; i++) {
        struct failure_count *saved = &stored->entries[i];
        saved->partner[sizeof saved->partner - 1] = '\0';
        if (saved->reason >= FAILURE_REASON_COUNT)
            continue;
        struct failure_count *entry = table_get_entry(&failures->own, *saved);
        if (entry->count < saved->count + entry->unsaved_count)
            entry->count = saved->count + entry->unsaved_count;
    }
    return true;
}

/* Updates the slots from the file's, acquires one, and counts crashes. Returns as failures_sync. */
static int64_t failures_update_slots(struct failures *failures, uint64_t stored_running)
{
    int64_t last_alive_ms = 0;
    uint64_t running = stored_running;
    memcpy(failures->own.alive_ms, failures->stored.alive_ms, sizeof failures->own.alive_ms);
    for (int slot = 0; slot < SLOT_COUNT; slot++) {
        bool is_marked = running >> slot & 1;
        if (slot == failures->slot || (!is_marked && failures->slot >= 0) ||
            !file_lock_byte(failures->fd, F_WRLCK, 1 + slot))
            continue;
        if (is_marked) {
            failures_add_locked(failures, FAILURE_CRASH, SPAN(""), false);
            last_alive_ms = time_get_max(last_alive_ms, failures->own.alive_ms[slot]);
        }
        running &= ~(1ULL << slot);
        if (failures->slot < 0)
            failures->slot = slot;
        else
            file_lock_byte(failures->fd, F_UNLCK, 1 + slot);
    }
    uint64_t own_bit = failures->slot < 0 ? 0 : 1ULL << failures->slot;
    failures->own.running = failures->is_closing ? running & ~own_bit : running | own_bit;
    if (own_bit)
        failures->own.alive_ms[failures->slot] = clock_get_utc_ms();
    if (failures->own.running != stored_running || clock_get_now() >= failures->save_due) {
        failures->is_dirty = true;
        failures->save_due = clock_get_now() + SECONDS(1);
    }
    return time_get_min(last_alive_ms, clock_get_utc_ms());
}

static int64_t failures_merge_file(struct failures *failures)
{
    struct table *own = &failures->own;
    bool is_valid = failures_read_file(failures);
    int64_t last_alive_ms =
        failures_update_slots(failures, is_valid ? failures->stored.running : 0);
    if (is_valid && !failures->has_synced)
        failures_add_locked(failures, FAILURE_RESTART, SPAN(""), false);
    failures->has_synced = true;
    size_t size = table_get_size(own);
    if (failures->is_dirty && pwrite(failures->fd, own, size, 0) == (ssize_t)size) {
        for (size_t i = 0; i < own->entry_count; i++)
            own->entries[i].unsaved_count = 0;
        failures->is_dirty = false;
    }
    return last_alive_ms;
}

int64_t failures_sync(struct failures *failures)
{
    int64_t last_alive_ms = 0;
    pthread_mutex_lock(&failures->lock);
    table_drop_expired(&failures->own, clock_get_utc_ms());
    if (failures_open_file(failures) && file_lock_byte(failures->fd, F_WRLCK, 0)) {
        last_alive_ms = failures_merge_file(failures);
        file_lock_byte(failures->fd, F_UNLCK, 0);
    }
    pthread_mutex_unlock(&failures->lock);
    return last_alive_ms;
}

void failures_copy(struct failures *failures, struct buffer *counts)
{
    pthread_mutex_lock(&failures->lock);
    buffer_append(counts, failures->own.entries,
                  failures->own.entry_count * sizeof *failures->own.entries);
    pthread_mutex_unlock(&failures->lock);
}

struct failures *failures_new(const char *directory)
{
    struct failures *failures = calloc(1, sizeof *failures);
    if (!failures)
        return nullptr;
    pthread_mutex_init(&failures->lock, nullptr);
    failures->fd = failures->slot = -1;
    failures->is_dirty = true;
    failures->own.format = FILE_FORMAT;
    span_copy(span_wrap(directory), failures->directory, sizeof failures->directory);
    return failures;
}

void failures_free(struct failures *failures)
{
    if (!failures)
        return;
    failures->is_closing = failures->is_dirty = true;
    /* Another process may have the file locked for a moment. */
    for (unsigned i = 0; i < 100 && failures->is_dirty && failures->fd >= 0; i++) {
        usleep(i ? 2000 : 0);
        failures_sync(failures);
    }
    if (failures->fd >= 0)
        close(failures->fd);
    pthread_mutex_destroy(&failures->lock);
    free(failures);
}
