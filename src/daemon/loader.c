/* Loads a new generation and swaps it in atomically. */
#include "daemon/loader.h"

#include <inttypes.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/accelerate.h"
#include "config/changes.h"
#include "config/directories.h"
#include "config/listen.h"
#include "daemon/allocator.h"
#include "daemon/notify.h"

constexpr int64_t REFRESH_RETRY_INTERVAL = SECONDS(60);
constexpr int64_t FILE_POLL_INTERVAL = SECONDS(1);
constexpr unsigned TLS_RETRY_POLLS = 60; /* a certificate may become valid later */

constexpr unsigned LOGGED_PEERS_MAX = 256;

struct loader {
    const char *path;
    struct generation *current;
    struct relay *relay;
    struct log *log;
    struct loop *loop;
    struct timer refresh, file_poll;
    uint64_t tls_files_hash;       /* generation_check_tls_files at the last poll */
    unsigned unchanged_poll_count; /* since that value changed */
    bool renewal_failed;           /* so files that are restored also count as a change */
    off_t entity_file_size;        /* at the last poll */
    struct task reload;
    atomic_bool reload_posted;
    struct control_reload *request; /* the request being served; nullptr for SIGHUP */
};

void log_add_disabled_peers(struct buffer *line, const struct node *node)
{
    unsigned count = 0;
    for (size_t i = 0; i < node->peer_count && count < LOGGED_PEERS_MAX; i++) {
        if (!node->peers[i].policy.disabled)
            continue;
        if (count++ == 0)
            json_begin_array(line, "disabled");
        json_write_string(line, nullptr, node->peers[i].name);
    }
    if (count)
        json_end_array(line);
}

static void loader_log(struct loader *loader, const char *event, bool ok,
                       struct diagnostics *diagnostics, struct buffer *changes)
{
    struct buffer line = {0};
    log_begin(&line, clock_get_utc_ms(), event);
    json_write_bool(&line, "ok", ok);
    json_write_uint(&line, "entities", entities_count(loader->current->node.entities));
    log_add_disabled_peers(&line, &loader->current->node);
    if (diagnostics->text.length)
        json_write_span(&line, "problems", span_trim(buffer_get_span(&diagnostics->text)));
    if (changes->length)
        json_write_span(&line, "changes", span_trim(buffer_get_span(changes)));
    if (loader->request)
        json_write_span(&line, "user", span_wrap(loader->request->user));
    log_write(loader->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    buffer_free(&line);
}

/* Writes the result that is logged to loader->request too. */
static void loader_respond(struct loader *loader, bool ok, struct diagnostics *diagnostics,
                           struct buffer *changes)
{
    struct buffer *text = &loader->request->text;
    loader->request->ok = ok;
    buffer_printf(text,
                  ok ? "Reloaded %s.\n"
                     : "%s was refused, and the node keeps its current configuration:\n",
                  loader->path);
    buffer_append_span(text, buffer_get_span(&diagnostics->text));
    buffer_append_span(text, buffer_get_span(changes));
}

/* Takes ownership of `loaded`, which is nullptr if the load failed, and frees `diagnostics`. */
static bool loader_apply(struct loader *loader, enum relay_update update, struct generation *loaded,
                         struct diagnostics *diagnostics)
{
    bool ok = relay_update(loader->relay, update, loaded) && loaded;
    struct buffer changes = {0};
    if (update == RELAY_RENEW || (update == RELAY_RELOAD && ok))
        loader->renewal_failed = !ok;
    if (ok) {
        if (update == RELAY_RELOAD)
            generations_describe(loader->current, loaded, &changes);
        generation_unref(loader->current);
        loader->current = loaded;
    } else if (loaded) {
        diagnostics_add_error(diagnostics, (struct origin){loader->path, 0}, "out of memory");
        generation_unref(loaded);
    }
    if (update == RELAY_RELOAD)
        allocator_purge(); /* parsing large areas frees many times their size */
    static const char *const events[] = {
        [RELAY_RELOAD] = "reload", [RELAY_REFRESH] = "entities", [RELAY_RENEW] = "tls_files"};
    loader_log(loader, events[update], ok, diagnostics, &changes);
    if (loader->request)
        loader_respond(loader, ok, diagnostics, &changes);
    buffer_free(&changes);
    diagnostics_free(diagnostics);
    return ok;
}

static void loader_schedule_refresh(struct loader *loader, bool has_loaded)
{
    bool list_is_fresh = has_loaded && !loader->current->has_stale_entities;
    int64_t interval = loader->current->config.registry.refresh;
    timer_set(&loader->refresh,
              clock_get_now() + (list_is_fresh || interval < REFRESH_RETRY_INTERVAL
                                     ? interval
                                     : REFRESH_RETRY_INTERVAL));
}

static void loader_on_refresh(struct timer *timer)
{
    struct loader *loader = container_of(timer, struct loader, refresh);
    struct diagnostics diagnostics = {0};
    struct generation *loaded = generation_refresh(loader->current, &diagnostics);
    bool ok = loader_apply(loader, RELAY_REFRESH, loaded, &diagnostics);
    loader_schedule_refresh(loader, ok);
}

/* A file that grows soon after it was read may have been half written, so it is read again. */
static void loader_poll_entity_file(struct loader *loader)
{
    const struct generation *current = loader->current;
    struct stat status;
    if (current->config.registry.uri.host.length ||
        (!current->has_stale_entities &&
         MILLISECONDS(clock_get_utc_ms() - current->entities_time_ms) > REFRESH_RETRY_INTERVAL) ||
        stat(current->config.registry.source, &status) != 0)
        return;
    if ((size_t)status.st_size > current->entities_size &&
        status.st_size != loader->entity_file_size)
        timer_set(&loader->refresh, 0);
    loader->entity_file_size = status.st_size;
}

/* Renews the TLS contexts once their changed files have stayed the same for a whole interval. */
static void loader_on_file_poll(struct timer *timer)
{
    struct loader *loader = container_of(timer, struct loader, file_poll);
    uint64_t hash = generation_check_tls_files(loader->current);
    loader->unchanged_poll_count =
        hash == loader->tls_files_hash ? loader->unchanged_poll_count + 1 : 0;
    loader->tls_files_hash = hash;
    if ((hash || loader->renewal_failed) && loader->unchanged_poll_count % TLS_RETRY_POLLS == 1) {
        struct diagnostics diagnostics = {0};
        loader_apply(loader, RELAY_RENEW, generation_renew(loader->current, &diagnostics),
                     &diagnostics);
    }
    loader_poll_entity_file(loader);
    timer_set(timer, clock_get_now() + FILE_POLL_INTERVAL);
}

/* Sockets, threads and the call store are created only at start-up, so a reload keeps them. */
static bool loader_can_apply(const struct loader *loader, const struct config *loaded,
                             struct diagnostics *diagnostics)
{
    const struct config *running = &loader->current->config;
    const struct origin origin = {loader->path, 0};
    const char *key = nullptr;
    char running_directory[PATH_MAX], loaded_directory[PATH_MAX];
    config_get_runtime_directory(running, running_directory);
    config_get_runtime_directory(loaded, loaded_directory);
    if (!config_has_same_listeners(running, loaded))
        key = "[node] listen";
    else if (!address_equal(&running->admin, &loaded->admin))
        key = "[node] admin";
    else if (strcmp(running_directory, loaded_directory) != 0)
        key = "[node] runtime_directory";
    else if (!redis_settings_equal(&running->records.redis, &loaded->records.redis))
        key = "[records] redis, and its related keys,";
    if (key)
        diagnostics_add_error(diagnostics, origin,
                              "%s cannot change in a reload; start a new process (SIGUSR2)", key);
    else if (running->workers != loaded->workers)
        diagnostics_add_warning(diagnostics, origin,
                                "[node] workers takes effect in a new process (SIGUSR2)");
    if (!key && accelerate_get() != loaded->accelerate)
        diagnostics_add_warning(diagnostics, origin,
                                "[node] accelerate takes effect in a new process (SIGUSR2)");
    return !key;
}

static bool loader_read_files(struct loader *loader)
{
    struct diagnostics diagnostics = {0};
    struct generation *loaded =
        generation_load(loader->path, GENERATION_SERVE, loader->current, &diagnostics);
    if (loaded && !(loader_can_apply(loader, &loaded->config, &diagnostics) &&
                    generation_check_store(loaded, relay_get_store(loader->relay),
                                           REDIS_CHECK_RELOAD, &diagnostics))) {
        generation_unref(loaded);
        loaded = nullptr;
    }
    bool ok = loader_apply(loader, RELAY_RELOAD, loaded, &diagnostics);
    if (ok)
        loader_schedule_refresh(loader, true);
    return ok;
}

/* As loader_read_files, and tells the service manager. */
static void loader_run_reload(struct loader *loader)
{
    notify_send("RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_get_now());
    bool ok = loader_read_files(loader);
    notify_send("READY=1\nSTATUS=%s", ok ? "Serving" : "Serving; the last reload failed");
}

struct awaited_reload {
    struct task task;
    struct loader *loader;
    sem_t finished;
};

static void loader_on_awaited_reload(struct task *task)
{
    struct awaited_reload *reload = container_of(task, struct awaited_reload, task);
    loader_read_files(reload->loader);
    sem_post(&reload->finished);
}

void loader_reload_and_wait(void *loader)
{
    struct awaited_reload reload = {.task.run = loader_on_awaited_reload, .loader = loader};
    sem_init(&reload.finished, 0, 0);
    loop_post(reload.loader->loop, &reload.task);
    while (sem_wait(&reload.finished) != 0)
        continue; /* a signal interrupted it */
    sem_destroy(&reload.finished);
}

static void loader_on_reload(struct task *task)
{
    struct loader *loader = container_of(task, struct loader, reload);
    loader->reload_posted = false;
    loader_run_reload(loader);
}

static void loader_on_request(struct task *task)
{
    struct control_reload *reload = container_of(task, struct control_reload, task);
    struct loader *loader = reload->reloader;
    loader->request = reload;
    loader_run_reload(loader);
    loader->request = nullptr;
    control_reload_finish(reload);
}

void loader_handle_request(struct control_reload *reload)
{
    const struct loader *loader = reload->reloader;
    reload->task.run = loader_on_request;
    loop_post(loader->loop, &reload->task);
}

struct loader *loader_start(const char *path, struct generation *current, struct relay *relay,
                            struct log *log)
{
    struct loader *loader = calloc(1, sizeof *loader);
    if (!loader)
        return nullptr;
    loader->path = path;
    loader->current = generation_ref(current);
    loader->relay = relay;
    loader->log = log;
    loader->reload.run = loader_on_reload;
    loader->loop = loop_new();
    if (loader->loop) {
        timer_init(&loader->refresh, loader->loop, loader_on_refresh);
        loader_schedule_refresh(loader, true);
        timer_init(&loader->file_poll, loader->loop, loader_on_file_poll);
        timer_set(&loader->file_poll, clock_get_now() + FILE_POLL_INTERVAL);
        if (loop_start(loader->loop, "loader"))
            return loader;
    }
    loader_stop(loader);
    return nullptr;
}

void loader_reload(struct loader *loader)
{
    if (!atomic_exchange(&loader->reload_posted, true))
        loop_post(loader->loop, &loader->reload);
}

void loader_stop(struct loader *loader)
{
    if (!loader)
        return;
    if (loader->loop)
        loop_join(loader->loop);
    timer_cancel(&loader->refresh);
    timer_cancel(&loader->file_poll);
    loop_free(loader->loop);
    generation_unref(loader->current);
    free(loader);
}
