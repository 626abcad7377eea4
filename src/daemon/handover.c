/*
 * The predecessor listens on an abstract Unix socket. It sends its journal version and three
 * descriptors: a memfd to which it appends its calls and then every change, one that it reads, and
 * the listener. The connection stays open until either process exits.
 *
 * The handover's own thread reads the journal. Other threads use only `exit_allowed_at`.
 */
#include "daemon/handover.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "call/caller.h"
#include "daemon/upgrade_socket.h"
#include "termination/stored_call.h"

constexpr uint32_t JOURNAL_VERSION = 2;
constexpr size_t READ_SIZE = 256 << 10;
constexpr int64_t POLL_INTERVAL = MILLISECONDS(2);
constexpr int64_t RETRY_INTERVAL = MILLISECONDS(200);
constexpr int64_t PREDECESSOR_EXIT_TIMEOUT = SECONDS(60);

enum {
    ENTRY_PUT = 0,
    ENTRY_PULLED = 1,
    ENTRY_DRAINING = 3,
};

enum {
    FIELD_PSAP,
    FIELD_SUPERSEDED_BY,
    FIELD_MSG_SEQ,
    FIELD_CALLER,
    FIELD_KEYS,
    FIELD_VALUE,
    FIELD_COUNT
};

/* Precedes the bytes of an entry's fields. */
struct entry_header {
    int64_t made_ms, sent_ms, received_ms;
    int64_t expiry; /* on clock_get_machine_time's scale */
    uint32_t kind, flags;
    uint32_t lengths[FIELD_COUNT];
};

constexpr uint32_t ENTRY_FLAG_PULLED = 1 << 0;
constexpr uint32_t ENTRY_FLAG_PUSHED = 1 << 1;

struct handover {
    struct generation *generation;
    struct loop *loop;
    struct store_link *link;
    struct scanner *scanner;
    struct timer timer;
    int socket, journal;
    struct buffer batch; /* the journal from `offset` */
    off_t offset, snapshot_size;
    size_t applied_size; /* of the entries in `batch` that have been submitted */
    bool is_starting, has_failed;
    _Atomic int64_t exit_allowed_at;
};

struct pulled_entry {
    struct handover *handover;
    int64_t received_ms;
};

static void handover_on_stored(void *context, const struct call_request *result,
                               const char *failure)
{
    struct handover *handover = context;
    handover->has_failed |= failure || result->is_full;
}

static void handover_on_found(void *context, const struct call_request *result, const char *)
{
    struct pulled_entry *entry = context;
    struct call_record record;
    for (struct span rest = buffer_get_span(&result->results);
         call_record_parse_next(&rest, &record);) {
        struct call_request request = {
            CALLS_UPDATE, {.flags = CALL_PULLED}, .ids = SPAN_OF(record.id)};
        if (call_details_read(&record).received_ms == entry->received_ms)
            store_submit(entry->handover->link, STORE_LOCAL, &request, nullptr, nullptr);
    }
    free(entry);
}

/* Such an entry names its call by the PSAP, one caller key and the time of arrival. */
static void handover_mark_pulled(struct handover *handover, const struct entry_header *header,
                                 const struct span fields[static FIELD_COUNT])
{
    char caller[CALLER_SIZE];
    struct buffer keys = {};
    struct pulled_entry *entry = malloc(sizeof *entry);
    if (!entry)
        return;
    *entry = (struct pulled_entry){handover, header->received_ms};
    span_copy(fields[FIELD_KEYS], caller, sizeof caller);
    stored_call_append_query(&keys, fields[FIELD_PSAP], caller);
    struct call_request request = {
        CALLS_FIND, {.keys = buffer_get_span(&keys)}, .limit = CALL_PAGE_MAX};
    store_submit(handover->link, STORE_LOCAL, &request, handover_on_found, entry);
    buffer_free(&keys);
}

static void handover_put_call(struct handover *handover, const struct entry_header *header,
                              const struct span fields[static FIELD_COUNT])
{
    const struct call_record old = {.ttl_ms = (header->expiry - clock_get_machine_time()) / 1000,
                                    .flags =
                                        (header->flags & ENTRY_FLAG_PULLED ? CALL_PULLED : 0) |
                                        (header->flags & ENTRY_FLAG_PUSHED ? CALL_PUSHED : 0) |
                                        (fields[FIELD_SUPERSEDED_BY].length ? CALL_SUPERSEDED : 0),
                                    .queue = fields[FIELD_PSAP],
                                    .superseded_by = fields[FIELD_SUPERSEDED_BY],
                                    .body = fields[FIELD_VALUE]};
    struct stored_call call;
    enum scan_status status =
        stored_call_convert(&call, &old, &handover->generation->node, handover->scanner);
    struct call_request request = {CALLS_PUT, call.record, .is_import = true};
    handover->has_failed |= status == SCAN_NO_MEMORY;
    if (status == SCAN_OK)
        store_submit(handover->link, STORE_LOCAL, &request, handover_on_stored, handover);
    stored_call_free(&call);
}

/* Applies the first entry of `entries` and removes it. Returns false if it is incomplete. */
static bool handover_apply_entry(struct handover *handover, struct span *entries)
{
    struct entry_header header;
    struct span fields[FIELD_COUNT], rest = *entries;
    if (rest.length < sizeof header)
        return false;
    memcpy(&header, rest.data, sizeof header);
    rest = span_skip_bytes(rest, sizeof header);
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        if (header.lengths[i] > rest.length)
            return false;
        fields[i] = (struct span){rest.data, header.lengths[i]};
        rest = span_skip_bytes(rest, header.lengths[i]);
    }
    *entries = rest;
    if (header.kind == ENTRY_PUT)
        handover_put_call(handover, &header, fields);
    else if (header.kind == ENTRY_PULLED)
        handover_mark_pulled(handover, &header, fields);
    else if (header.kind == ENTRY_DRAINING)
        handover->exit_allowed_at = clock_get_now() + PREDECESSOR_EXIT_TIMEOUT;
    return true;
}

/* Submits the entries at `offset`. Returns false if the journal has no whole one there yet. */
static bool handover_apply_batch(struct handover *handover)
{
    struct buffer *batch = &handover->batch;
    buffer_clear(batch);
    while (!handover->applied_size && buffer_reserve(batch, READ_SIZE)) {
        ssize_t length = pread(handover->journal, batch->data + batch->length, READ_SIZE,
                               handover->offset + (off_t)batch->length);
        if (length <= 0)
            return false;
        batch->length += (size_t)length;
        struct span rest = buffer_get_span(batch);
        while (handover_apply_entry(handover, &rest))
            handover->applied_size = batch->length - rest.length;
    }
    handover->has_failed |= batch->failed;
    return true;
}

/* A batch is repeated until all of it is stored, and only then freed in the journal. */
static void handover_on_timer(struct timer *timer)
{
    struct handover *handover = container_of(timer, struct handover, timer);
    timer_set(timer, clock_get_now() + (handover->has_failed ? RETRY_INTERVAL : POLL_INTERVAL));
    if (store_link_is_busy(handover->link))
        return;
    if (handover->has_failed && handover->is_starting) {
        loop_stop(handover->loop);
        return;
    }
    if (!handover->has_failed && handover->applied_size) {
        handover->offset += (off_t)handover->applied_size;
        fallocate(handover->journal, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                  handover->offset);
    }
    handover->applied_size = 0;
    handover->has_failed = false;
    bool has_exited = recv(handover->socket, &(char){0}, 1, MSG_DONTWAIT) == 0;
    bool has_snapshot = handover->is_starting && handover->offset >= handover->snapshot_size;
    if (!has_snapshot && handover_apply_batch(handover))
        return;
    if (handover->is_starting) {
        loop_stop(handover->loop);
    } else if (has_exited) {
        handover->exit_allowed_at = 0;
        buffer_free(&handover->batch);
        timer_cancel(timer);
    }
}

/* Returns the journal that the predecessor sends on `fd`, or -1. */
static int journal_receive(int fd)
{
    int fds[UPGRADE_FDS_MAX];
    uint32_t version = 0;
    upgrade_socket_receive(fd, &version, sizeof version, fds);
    for (size_t i = version == JOURNAL_VERSION; i < UPGRADE_FDS_MAX; i++)
        descriptor_close(&fds[i]);
    return fds[0];
}

struct store_probe {
    struct database_job job;
    bool is_unshared; /* the local store works, and no other process has it open */
};

static int store_probe_run(struct database_job *, struct transaction *)
{
    return 0;
}

static void store_probe_on_done(struct database_job *job, const char *failure)
{
    container_of(job, struct store_probe, job)->is_unshared = !failure && !job->is_shared;
}

/* Blocks to find out whether the local store of `store` works and is not the predecessor's. */
static bool store_is_unshared(struct store *store, struct loop *loop)
{
    struct store_probe probe = {.job = {.run = store_probe_run, .done = store_probe_on_done}};
    struct database_link *link = database_link_new(store_get_database(store), loop);
    if (link)
        database_submit(link, &probe.job);
    database_link_free(link);
    return probe.is_unshared;
}

/* Returns nullptr, or why the predecessor's calls would be lost. */
static const char *handover_connect(struct handover *handover, struct store *store)
{
    const struct generation *generation = handover->generation;
    struct stat status;
    bool is_unshared = store_is_unshared(store, handover->loop);
    handover->socket =
        upgrade_socket_connect("pemead-calls", &generation->config.listen[0], is_unshared ? 20 : 1);
    handover->journal = handover->socket >= 0 ? journal_receive(handover->socket) : -1;
    if (handover->journal < 0)
        return is_unshared && generation->node.stores_calls && !store_get_redis(store)
                   ? "it has not sent them, and does not use this [node] runtime_directory"
                   : nullptr;
    handover->link = store_link_new(store, handover->loop);
    handover->scanner = scanner_new((uint64_t)clock_get_now());
    if (!handover->link || !handover->scanner)
        return "out of memory";
    handover->snapshot_size = fstat(handover->journal, &status) == 0 ? status.st_size : 0;
    timer_set(&handover->timer, 0);
    loop_run(handover->loop);
    handover->is_starting = false;
    if (handover->has_failed)
        return "the store in [node] runtime_directory is full or unusable";
    return loop_start(handover->loop, "handover") ? nullptr : "out of threads";
}

bool handover_start(struct handover **result, struct store *store, struct generation *generation,
                    struct origin origin, struct diagnostics *diagnostics)
{
    struct handover *handover = malloc(sizeof *handover);
    struct loop *loop = handover ? loop_new() : nullptr;
    const char *failure = "out of memory or descriptors";
    if (loop) {
        *handover = (struct handover){generation_ref(generation), loop, .is_starting = true};
        timer_init(&handover->timer, loop, handover_on_timer);
        failure = handover_connect(handover, store);
    }
    if (failure)
        diagnostics_add_error(diagnostics, origin,
                              "cannot take over the running process's held calls: %s", failure);
    if (!loop)
        free(handover);
    else if (failure || handover->journal < 0)
        handover_free(handover);
    else
        *result = handover;
    return !failure;
}

bool handover_allows_exit(const struct handover *handover)
{
    return !handover || clock_get_now() >= handover->exit_allowed_at;
}

void handover_free(struct handover *handover)
{
    if (!handover)
        return;
    loop_join(handover->loop);
    timer_cancel(&handover->timer);
    store_link_free(handover->link);
    loop_free(handover->loop);
    scanner_free(handover->scanner);
    generation_unref(handover->generation);
    buffer_free(&handover->batch);
    descriptor_close(&handover->socket);
    descriptor_close(&handover->journal);
    free(handover);
}
