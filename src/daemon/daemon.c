/* The main thread: accepts connections, passes them to the workers, and handles signals. */
#include "daemon/daemon.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "admin/admin.h"
#include "base/accelerate.h"
#include "base/array.h"
#include "base/utc.h"
#include "config/listen.h"
#include "daemon/allocator.h"
#include "daemon/handover.h"
#include "daemon/loader.h"
#include "daemon/notify.h"
#include "daemon/ports.h"
#include "daemon/successor.h"
#include "io/heartbeat.h"
#include "relay/overrides.h"

static const int signal_numbers[] = {SIGHUP, SIGTERM, SIGINT, SIGUSR1, SIGUSR2};

constexpr size_t SIGNAL_COUNT = ARRAY_LENGTH(signal_numbers);
constexpr int64_t STOP_TIMEOUT_MARGIN = SECONDS(30);
constexpr int64_t ALIVE_INTERVAL = SECONDS(60);

struct daemon {
    const char *config_path;
    char **argv;
    char program[PATH_MAX]; /* the executable's path at start-up, which SIGUSR2 spawns */

    struct loop *loop;
    struct heartbeat *heartbeat;
    struct log *log;
    struct ports ports;
    struct relay *relay;
    struct handover *handover;
    struct admin *admin;
    struct loader *loader;
    struct control *control;
    struct listener *listeners[CONFIG_MAX_LISTEN];

    struct event signals[SIGNAL_COUNT];
    struct timer watchdog, shutdown_delay, drain, alive;
    char ready_time[UTC_LENGTH + 1];
    int64_t load_time; /* when it began to read the configuration, by clock_get_machine_time */
    struct successor successor;
    enum relay_drain_reason shutdown_reason; /* while `is_stopping` */
    bool is_spawned;  /* by a pemead, which drains once this process is ready */
    bool is_stopping; /* since a signal to stop or restart */
    bool draining;
    bool is_replaced; /* by `successor`, which was serving when the drain began */
};

static void daemon_on_drain_check(struct timer *timer)
{
    struct daemon *daemon = container_of(timer, struct daemon, drain);
    if (relay_is_drained(daemon->relay) && handover_allows_exit(daemon->handover))
        loop_stop(daemon->loop);
    else
        timer_set(timer, clock_get_now() + MILLISECONDS(5));
}

/* Lets `pemea report` tell an idle process from a dead one. */
static void daemon_on_alive(struct timer *timer)
{
    struct daemon *daemon = container_of(timer, struct daemon, alive);
    struct generation *generation = relay_ref_generation(daemon->relay);
    struct buffer line = {0};
    log_begin(&line, clock_get_utc_ms(), "alive");
    json_write_string(&line, "since", daemon->ready_time);
    log_add_disabled_peers(&line, &generation->node);
    log_write(daemon->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    buffer_free(&line);
    generation_unref(generation);
    timer_set(timer, clock_get_now() + ALIVE_INTERVAL);
}

static void daemon_stop_listening(struct daemon *daemon)
{
    for (size_t i = 0; i < CONFIG_MAX_LISTEN; i++) {
        listener_free(daemon->listeners[i]);
        daemon->listeners[i] = nullptr;
    }
}

/* `reason` applies unless another process serves the node's ports. */
static void daemon_drain(struct daemon *daemon, enum relay_drain_reason reason)
{
    if (daemon->draining)
        return;
    daemon->draining = true;
    bool shared = ports_are_shared(&daemon->ports);
    daemon->is_replaced = shared && daemon->successor.pid;
    ports_close(&daemon->ports);
    daemon_stop_listening(daemon);
    if (shared) {
        /* The node is still up, and the other process reports its health. */
        admin_stop(daemon->admin);
        daemon->admin = nullptr;
        timer_cancel(&daemon->watchdog);
    }
    relay_drain(daemon->relay, shared ? RELAY_UPGRADE : reason, daemon->config_path);
    log_write_event(daemon->log, "draining", "since", daemon->ready_time);
    timer_cancel(&daemon->alive);
    timer_set(&daemon->drain, 0);
}

static void daemon_on_successor(struct ports *ports, pid_t pid)
{
    struct daemon *daemon = container_of(ports, struct daemon, ports);
    struct generation *generation = relay_ref_generation(daemon->relay);
    /* A shadow that kept accepting would discard a share of the successor's calls. */
    bool is_shadow = generation->config.is_shadow;
    generation_unref(generation);
    if (pid == daemon->successor.pid || is_shadow || daemon->is_stopping)
        daemon_drain(daemon, RELAY_STOP);
}

static void daemon_on_shutdown_delay(struct timer *timer)
{
    struct daemon *daemon = container_of(timer, struct daemon, shutdown_delay);
    daemon_drain(daemon, daemon->shutdown_reason);
}

/* Returns the longest time that a call and then its error post can take. */
static int64_t generation_get_max_drain_time(const struct generation *generation)
{
    int64_t timeout = generation->config.delivery.response_timeout;
    for (size_t i = 0; i < generation->node.peer_count; i++)
        timeout = time_get_max(timeout, generation->node.peers[i].response_timeout);
    return 2 * (generation->config.delivery.deadline + timeout);
}

/* Handles a signal to stop or restart. A second one ends [node] shutdown_delay. */
static void daemon_shut_down(struct daemon *daemon, enum relay_drain_reason reason)
{
    /* The service manager starts the next process only when this one has exited. */
    if (daemon->is_replaced &&
        (reason == RELAY_RESTART || !successor_is_running(&daemon->successor)))
        relay_drain(daemon->relay, RELAY_RESTART, daemon->config_path);
    struct generation *generation = relay_ref_generation(daemon->relay);
    int64_t delay = 0;
    if (!daemon->is_stopping && !daemon->draining && !ports_are_shared(&daemon->ports)) {
        delay = generation->config.shutdown_delay;
        notify_send("STOPPING=1\nEXTEND_TIMEOUT_USEC=%" PRId64,
                    delay + generation_get_max_drain_time(generation) + STOP_TIMEOUT_MARGIN);
        relay_announce_shutdown(daemon->relay);
    }
    generation_unref(generation);
    daemon->is_stopping = true;
    daemon->shutdown_reason = reason;
    if (delay)
        timer_set(&daemon->shutdown_delay, clock_get_now() + delay);
    else
        daemon_drain(daemon, reason);
}

static void daemon_on_successor_exit(evutil_socket_t, short, void *context)
{
    struct daemon *daemon = context;
    successor_release(&daemon->successor);
    relay_update(daemon->relay, RELAY_RELOAD, nullptr); /* alerts, since a restart may fail too */
    log_write_event(daemon->log, "upgrade", "cause", "the new process has exited");
}

static void daemon_spawn_successor(struct daemon *daemon)
{
    if (daemon->successor.pid || daemon->draining || daemon->is_stopping)
        return;
    const char *failure = successor_spawn(&daemon->successor, daemon->program, daemon->argv,
                                          daemon->loop, daemon_on_successor_exit, daemon);
    if (failure)
        log_write_event(daemon->log, "upgrade", "cause", failure);
}

static void daemon_reload(struct daemon *daemon)
{
    control_forward_reload(daemon->control);
    if (!daemon->draining)
        loader_reload(daemon->loader);
}

static void daemon_on_signal(evutil_socket_t signal_number, short, void *context)
{
    struct daemon *daemon = context;
    if (signal_number == SIGHUP)
        daemon_reload(daemon);
    else if (signal_number == SIGUSR2)
        daemon_spawn_successor(daemon);
    else
        daemon_shut_down(daemon, signal_number == SIGUSR1 ? RELAY_RESTART : RELAY_STOP);
}

static void daemon_on_watchdog(struct timer *timer)
{
    struct daemon *daemon = container_of(timer, struct daemon, watchdog);
    if (relay_is_alive(daemon->relay))
        notify_send("WATCHDOG=1");
    timer_set(timer, clock_get_now() + notify_get_watchdog_interval());
}

/* Disables core dumps and non-root ptrace, so that message content never reaches a disk. */
static void process_prepare(struct daemon *daemon)
{
    daemon->is_spawned = getenv("PEMEAD_UPGRADE");
    setenv("PEMEAD_UPGRADE", "1", 1); /* inherited by the successor */
    if (readlink("/proc/self/exe", daemon->program, sizeof daemon->program - 1) < 0)
        span_copy(span_wrap(daemon->argv[0]), daemon->program, sizeof daemon->program);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_DUMPABLE, 0);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* raised when a log file reaches RLIMIT_FSIZE */
}

/* Signals that arrive while the configuration loads are handled once the loop runs. */
static void daemon_watch_signals(struct daemon *daemon)
{
    for (size_t i = 0; i < SIGNAL_COUNT; i++) {
        event_assign(&daemon->signals[i], loop_get_base(daemon->loop), signal_numbers[i],
                     EV_SIGNAL | EV_PERSIST, daemon_on_signal, daemon);
        event_add(&daemon->signals[i], nullptr);
    }
}

static int descriptor_copy(int fd)
{
    return fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

static bool daemon_listen(struct daemon *daemon)
{
    for (size_t i = 0; i < daemon->ports.node_count; i++) {
        int fd = descriptor_copy(daemon->ports.node[i]);
        daemon->listeners[i] = fd >= 0 ? relay_listen(daemon->relay, daemon->loop, fd) : nullptr;
        if (!daemon->listeners[i])
            return false;
    }
    return true;
}

static bool daemon_start_components(struct daemon *daemon, struct generation *generation,
                                    struct diagnostics *diagnostics)
{
    const struct origin origin = {daemon->config_path, 0};
    struct ports *ports = &daemon->ports;
    if (!ports_open(ports, generation, origin, diagnostics))
        return false;
    if (generation->config.is_shadow && ports_are_shared(ports) && !daemon->is_spawned) {
        diagnostics_add_error(diagnostics, origin,
                              "shadow = yes: another pemead serves [node] listen, and a shadow "
                              "would discard a share of its calls; use another address");
        return false;
    }
    daemon->log = log_open(STDOUT_FILENO, generation->config.workers);
    daemon->heartbeat = heartbeat_start();
    if (daemon->log && daemon->heartbeat) {
        daemon->relay = relay_start(generation, daemon->log, ports_are_shared(ports), diagnostics);
        if (!daemon->relay)
            return false;
        if (ports_are_shared(ports) &&
            !handover_start(&daemon->handover, relay_get_store(daemon->relay), generation, origin,
                            diagnostics))
            return false;
        daemon->loader = loader_start(daemon->config_path, generation, daemon->relay, daemon->log);
        if (daemon->loader)
            daemon->control = control_start(&(struct control_settings){
                daemon->config_path, &generation->config.listen[0], daemon->relay, daemon->log,
                loader_handle_request, daemon->loader, loader_reload_and_wait, daemon->load_time});
        if (ports->admin >= 0)
            daemon->admin = admin_start(daemon->relay, descriptor_copy(ports->admin));
    }
    const char *failed = !daemon->log                          ? "log"
                         : !daemon->heartbeat                  ? "heartbeat"
                         : !daemon->loader                     ? "loader"
                         : !daemon->control                    ? "control socket"
                         : !daemon->admin && ports->admin >= 0 ? "admin server"
                         : !daemon_listen(daemon)              ? "listeners"
                                                               : nullptr;
    if (failed)
        diagnostics_add_error(diagnostics, origin,
                              "cannot start the %s: out of memory, threads or descriptors", failed);
    return !failed;
}

static void daemon_report_ready(struct daemon *daemon, const struct generation *generation,
                                struct diagnostics *warnings)
{
    struct buffer line = {0}, listen = {0};
    config_format_listen(&generation->config, &listen);
    for (struct span rest = buffer_get_span(&warnings->text); rest.length;) {
        log_begin(&line, clock_get_utc_ms(), "warning");
        json_write_span(&line, "cause", span_cut(&rest, '\n'));
        log_write(daemon->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    }
    int64_t ready_ms = clock_get_utc_ms();
    utc_format(ready_ms, daemon->ready_time);
    timer_set(&daemon->alive, clock_get_now() + ALIVE_INTERVAL);
    log_begin(&line, ready_ms, "ready");
    char paths[sizeof FAST_PATH_NAMES];
    json_write_span(&line, "version", SPAN(PEMEA_VERSION));
    json_write_span(&line, "uri", span_wrap(generation->node.uri_text));
    json_write_span(&line, "listen", buffer_get_span(&listen));
    json_write_uint(&line, "workers", generation->config.workers);
    json_write_span(&line, "accelerate", span_wrap(accelerate_format(paths)));
    json_write_uint(&line, "pid", (uint64_t)getpid());
    json_write_int(&line, "startup_ms", (clock_get_machine_time() - daemon->load_time) / 1000 + 1);
    log_add_disabled_peers(&line, &generation->node);
    json_write_bool(&line, "shared", ports_are_shared(&daemon->ports));
    log_write(daemon->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    buffer_free(&line);
    buffer_free(&listen);

    relay_start_recovery(daemon->relay);
    notify_send("READY=1\nMAINPID=%ld\nSTATUS=Serving", (long)getpid());
    ports_notify_predecessor(&daemon->ports);
    if (notify_get_watchdog_interval())
        timer_set(&daemon->watchdog, 0);
}

static bool daemon_start(struct daemon *daemon)
{
    struct diagnostics diagnostics = {0};
    daemon->load_time = clock_get_machine_time();
    struct generation *generation =
        generation_load(daemon->config_path, GENERATION_SERVE, nullptr, &diagnostics);
    allocator_purge();
    bool started = generation && daemon_start_components(daemon, generation, &diagnostics);
    if (started)
        daemon_report_ready(daemon, generation, &diagnostics);
    else
        fputs(buffer_get_text(&diagnostics.text), stderr);
    generation_unref(generation);
    diagnostics_free(&diagnostics);
    return started;
}

static void daemon_free(struct daemon *daemon)
{
    daemon_stop_listening(daemon);
    ports_close(&daemon->ports);
    admin_stop(daemon->admin);
    control_stop(daemon->control);
    loader_stop(daemon->loader);
    control_free(daemon->control);
    handover_free(daemon->handover);
    relay_free(daemon->relay);
    if (daemon->draining)
        log_write_event(daemon->log, "stopped", nullptr, nullptr);
    log_close(daemon->log);
    heartbeat_stop(daemon->heartbeat);

    /* Removing the handlers restores the defaults; a second SIGTERM must not kill the process. */
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        event_del(&daemon->signals[i]);
    timer_cancel(&daemon->watchdog);
    timer_cancel(&daemon->shutdown_delay);
    timer_cancel(&daemon->drain);
    successor_release(&daemon->successor);
    timer_cancel(&daemon->alive);
    loop_free(daemon->loop);
}

int daemon_run(const char *config_path, char **argv)
{
    struct daemon daemon = {.config_path = config_path, .argv = argv};
    process_prepare(&daemon);
    allocator_prepare();
    daemon.loop = loop_new();
    if (!daemon.loop) {
        fputs("pemead: cannot start: out of memory or descriptors\n", stderr);
        return EXIT_FAILURE;
    }
    daemon.ports =
        (struct ports){.admin = -1, .loop = daemon.loop, .on_successor = daemon_on_successor};
    timer_init(&daemon.watchdog, daemon.loop, daemon_on_watchdog);
    timer_init(&daemon.shutdown_delay, daemon.loop, daemon_on_shutdown_delay);
    timer_init(&daemon.drain, daemon.loop, daemon_on_drain_check);
    timer_init(&daemon.alive, daemon.loop, daemon_on_alive);
    daemon_watch_signals(&daemon);
    bool started = daemon_start(&daemon);
    if (started)
        loop_run(daemon.loop);
    daemon_free(&daemon);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
