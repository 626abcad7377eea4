/* Opens the stores, and passes requests for stored calls to their back ends. */
#include "store/store.h"

#include <stdlib.h>

#include "store/local/call_table.h"
#include "store/local/spool_table.h"
#include "store/redis/calls.h"

struct store {
    struct database *database;   /* a former Redis borrows that of the current store */
    struct redis_service *redis; /* nullptr without */
    struct database_params database_params;
    struct store *formers[STORE_FORMER_MAX + 1]; /* ends with nullptr */
    int64_t retention_end;                       /* 0 unless this is a former store */
};

struct store_link {
    struct store *store;
    struct loop *loop;
    struct store_link *formers[STORE_FORMER_MAX]; /* each is nullptr until it is needed */
    struct database_link *database;
    struct redis_calls *redis; /* nullptr without */
    size_t pending_count;
    bool is_closing;
};

struct store_job {
    struct database_job local_job;
    struct call_request page;  /* what the current back end is performing */
    struct call_request whole; /* its spans point into `arguments` */
    struct buffer arguments;
    struct span remaining; /* the ids or keys that the current back end has not been given */
    struct store_link *link;
    bool is_in_redis, continues_in_redis;
    store_done_fn *done;
    void *context;
};

struct store *store_open(const struct store_settings *settings, struct diagnostics *diagnostics)
{
    struct store *store = calloc(1, sizeof *store);
    if (!store) {
        diagnostics_add_error(diagnostics, (struct origin){}, "out of memory");
    } else if (redis_is_configured(&settings->redis) &&
               !(store->redis = redis_service_open(&settings->redis, diagnostics))) {
        free(store);
        store = nullptr;
    }
    return store;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    for (struct store **former = store->formers; *former; former++)
        store_close(*former);
    if (!(store->retention_end && store->redis))
        database_close(store->database);
    redis_service_close(store->redis);
    free(store);
}

static int store_restore_payload(struct transaction *transaction, const struct payload *payload)
{
    return payload->kind == PAYLOAD_SPOOL  ? spool_table_restore(transaction, payload)
           : payload->kind == PAYLOAD_CALL ? call_table_restore(transaction, payload)
                                           : 0;
}

bool store_open_database(struct store *store, const char *directory,
                         database_repaired_fn *on_repaired, void *context)
{
    store->database_params = (struct database_params){directory, store_restore_payload, on_repaired,
                                                      context, store->retention_end != 0};
    store->database = database_open(&store->database_params);
    return store->database != nullptr;
}

void store_add_former(struct store *store, const char *directory,
                      const struct redis_settings *redis, int64_t retention_end)
{
    struct diagnostics ignored = {};
    struct store **slot = store->formers;
    while (*slot)
        slot++;
    struct store *former =
        slot < store->formers + STORE_FORMER_MAX
            ? store_open(
                  &(struct store_settings){.redis = redis ? *redis : (struct redis_settings){}},
                  &ignored)
            : nullptr;
    diagnostics_free(&ignored);
    if (!former)
        return;
    former->retention_end = retention_end;
    former->database = former->redis ? store->database : nullptr;
    if (former->redis ||
        (directory && store_open_database(former, directory, store->database_params.on_repaired,
                                          store->database_params.context)))
        *slot = former;
    else
        store_close(former);
}

struct store *store_get_former(const struct store *store, size_t index)
{
    return store->formers[index];
}

int64_t store_get_retention_end(const struct store *former)
{
    return former->retention_end;
}

struct database *store_get_database(const struct store *store)
{
    return store->database;
}

struct redis_service *store_get_redis(const struct store *store)
{
    return store->redis;
}

bool store_check(const struct store *store, struct origin origin, struct diagnostics *diagnostics)
{
    return !store->redis || redis_calls_check(store->redis, origin, diagnostics);
}

struct store_link *store_link_new(struct store *store, struct loop *loop)
{
    struct store_link *link = calloc(1, sizeof *link);
    if (link)
        *link = (struct store_link){store, .loop = loop};
    if (link && (link->database = database_link_new(store->database, loop)) &&
        (!store->redis || (link->redis = redis_calls_new(store->redis, loop))))
        return link;
    store_link_free(link);
    return nullptr;
}

void store_link_free(struct store_link *link)
{
    if (!link)
        return;
    link->is_closing = true;
    database_link_free(link->database);
    redis_calls_free(link->redis);
    for (size_t i = 0; i < STORE_FORMER_MAX; i++)
        store_link_free(link->formers[i]);
    free(link);
}

bool store_link_has_redis(const struct store_link *link)
{
    return link->redis != nullptr;
}

bool store_link_is_busy(const struct store_link *link)
{
    bool is_busy = link->pending_count > 0;
    for (size_t i = 0; i < STORE_FORMER_MAX; i++)
        is_busy |= link->formers[i] && link->formers[i]->pending_count;
    return is_busy;
}

/*
 * Repeats `request` in each former Redis, whose nodes would otherwise pass on a call that was
 * pulled or passed here. It comes second, since that Redis may be the current one under another
 * address.
 */
static void store_link_update_formers(struct store_link *link, const struct call_request *request)
{
    for (size_t i = 0; link->store->formers[i]; i++) {
        struct store *former = link->store->formers[i];
        if (former->redis && clock_get_now() < former->retention_end &&
            (link->formers[i] || (link->formers[i] = store_link_new(former, link->loop))))
            store_submit(link->formers[i], STORE_PRIMARY,
                         &(struct call_request){request->operation, request->record, request->ids,
                                                .capacity = request->capacity},
                         nullptr, nullptr);
    }
}

static void store_job_end(struct store_job *job, const char *failure)
{
    const struct call_request *whole = &job->whole;
    job->link->pending_count--;
    if (!failure && !job->link->is_closing &&
        (whole->operation == CALLS_DELETE ||
         (whole->operation == CALLS_UPDATE && whole->record.flags)))
        store_link_update_formers(job->link, whole);
    if (job->whole.results.failed)
        buffer_clear(&job->whole.results);
    if (job->done)
        job->done(job->context, &job->whole, failure);
    buffer_free(&job->whole.results);
    buffer_free(&job->arguments);
    free(job);
}

static bool request_has_key_list(const struct call_request *request)
{
    return request->operation == CALLS_FIND || request->operation == CALLS_READ_QUEUES;
}

static void store_job_on_redis_done(struct call_request *page, const char *failure);

/* Submits the next page to the current back end, or the first one if `is_first`. */
static void store_job_submit_page(struct store_job *job, bool is_first)
{
    bool has_keys = request_has_key_list(&job->whole);
    if (job->link->is_closing) {
        store_job_end(job, "this node is shutting down");
        return;
    }
    if (is_first)
        job->remaining = has_keys ? job->whole.record.keys : job->whole.ids;
    job->page = job->whole;
    job->page.results = (struct buffer){};
    job->page.done = store_job_on_redis_done;
    struct span *list = has_keys ? &job->page.record.keys : &job->page.ids;
    *list = job->remaining;
    for (size_t count = 0; count < CALL_PAGE_MAX && job->remaining.length; count++) {
        if (has_keys)
            span_cut(&job->remaining, '\0');
        else
            job->remaining = span_skip_bytes(job->remaining, sizeof(struct call_id));
    }
    list->length -= job->remaining.length;
    if (job->is_in_redis)
        redis_calls_submit(job->link->redis, &job->page);
    else
        database_submit(job->link->database, &job->local_job);
}

static void store_job_end_page(struct store_job *job, const char *failure)
{
    struct call_request *page = &job->page, *whole = &job->whole;
    if (!failure) {
        buffer_append_span(&whole->results, buffer_get_span(&page->results));
        whole->results.failed |= page->results.failed;
        whole->position = page->position;
        whole->queue_state = page->queue_state;
        whole->is_full = page->is_full;
        whole->has_new_keys = page->has_new_keys;
        whole->has_exports |= page->has_exports;
    }
    buffer_free(&page->results);
    if (whole->results.failed) {
        store_job_end(job, "out of memory");
    } else if (!failure && job->remaining.length) {
        store_job_submit_page(job, false);
    } else if (job->continues_in_redis && !job->is_in_redis) {
        job->is_in_redis = true;
        store_job_submit_page(job, true);
    } else {
        store_job_end(job, failure);
    }
}

static int store_job_run_locally(struct database_job *local_job, struct transaction *transaction)
{
    struct store_job *job = container_of(local_job, struct store_job, local_job);
    buffer_clear(&job->page.results);
    job->page.position = job->whole.position;
    /* Another process may still be serving the calls of a former store. */
    if (job->link->store->retention_end && job->page.operation == CALLS_EXPORT &&
        owners_include_other(transaction->owners_fd))
        return 0;
    return call_table_run(transaction, &job->page);
}

static void store_job_on_local_done(struct database_job *local_job, const char *failure)
{
    store_job_end_page(container_of(local_job, struct store_job, local_job), failure);
}

static void store_job_on_redis_done(struct call_request *page, const char *failure)
{
    store_job_end_page(container_of(page, struct store_job, page), failure);
}

void store_submit(struct store_link *link, enum store_target target,
                  const struct call_request *request, store_done_fn *done, void *context)
{
    struct buffer arguments = {};
    call_record_append(&arguments, &request->record);
    buffer_append_span(&arguments, request->ids);
    struct store_job *job = arguments.failed ? nullptr : malloc(sizeof *job);
    if (!job) {
        buffer_free(&arguments);
        if (done)
            done(context, request, "out of memory");
        return;
    }
    *job = (struct store_job){
        .local_job = {.run = store_job_run_locally, .done = store_job_on_local_done},
        .whole = *request,
        .arguments = arguments,
        .link = link,
        .is_in_redis = link->redis && target == STORE_PRIMARY,
        .continues_in_redis = link->redis && target == STORE_ALL,
        .done = done,
        .context = context};
    job->whole.ids = buffer_get_span(&arguments);
    call_record_parse_next(&job->whole.ids, &job->whole.record);
    link->pending_count++;
    store_job_submit_page(job, true);
}
