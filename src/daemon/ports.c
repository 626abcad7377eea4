/* Passes listening sockets between processes of one user, over an abstract Unix socket. */
#include "daemon/ports.h"

#include <errno.h>
#include <unistd.h>

#include "daemon/upgrade_socket.h"

/*
 * Indices of the passed sockets. From PASSED_OTHERS come the admin socket, if enabled, and the
 * node's other listeners. The receiver identifies those by their addresses.
 */
enum {
    PASSED_NODE,
    PASSED_HANDOVER,
    PASSED_OTHERS
};
static_assert(PASSED_OTHERS + CONFIG_MAX_LISTEN <= UPGRADE_FDS_MAX);

static void ports_peer_close(struct ports_peer *peer_process)
{
    if (!peer_process->pid)
        return;
    event_del(&peer_process->readable);
    close(event_get_fd(&peer_process->readable));
    peer_process->pid = 0;
}

static void ports_peer_on_readable(evutil_socket_t fd, short, void *context)
{
    struct ports_peer *peer_process = context;
    char ready_byte = 0;
    if (recv(fd, &ready_byte, 1, MSG_DONTWAIT) != 1) {
        ports_peer_close(peer_process);
        return;
    }
    peer_process->serving = true;
    peer_process->ports->on_successor(peer_process->ports, peer_process->pid);
}

/* Takes ownership of `fd`. */
static void ports_add_peer(struct ports *ports, int fd, pid_t pid, bool serving)
{
    for (size_t i = 0; i < PORTS_PEERS_MAX; i++) {
        struct ports_peer *peer_process = &ports->peer_processes[i];
        if (peer_process->pid)
            continue;
        *peer_process = (struct ports_peer){.ports = ports, .pid = pid, .serving = serving};
        event_assign(&peer_process->readable, loop_get_base(ports->loop), fd, EV_READ | EV_PERSIST,
                     ports_peer_on_readable, peer_process);
        event_add(&peer_process->readable, nullptr);
        return;
    }
    close(fd);
}

static void ports_send_listeners(void *context, int fd, const struct address *)
{
    struct ports *ports = context;
    int fds[UPGRADE_FDS_MAX] = {ports->node[0], ports->handover_fd, ports->admin};
    size_t count = PASSED_OTHERS + (ports->admin >= 0);
    for (size_t i = 1; i < ports->node_count; i++)
        fds[count++] = ports->node[i];
    pid_t pid = upgrade_socket_get_peer(fd);
    if (pid && upgrade_socket_send(fd, ports->uri, fds, count))
        ports_add_peer(ports, fd, pid, false);
    else
        descriptor_close(&fd);
}

static bool socket_is_bound_to(int fd, const struct address *address)
{
    struct address bound = {0};
    socklen_t size = sizeof bound;
    return getsockname(fd, &bound.any, &size) == 0 && address_equal(&bound, address);
}

/* Removes the socket bound to `address` from `fds` and returns it, or returns -1. */
static int extract_bound_socket(int fds[static UPGRADE_FDS_MAX], const struct address *address)
{
    for (size_t i = PASSED_OTHERS; i < UPGRADE_FDS_MAX; i++) {
        int fd = fds[i];
        if (fd >= 0 && socket_is_bound_to(fd, address)) {
            fds[i] = -1;
            return fd;
        }
    }
    return -1;
}

static bool ports_receive_listeners(struct ports *ports, const struct config *config)
{
    char uri[URI_MAX_LENGTH + 1];
    int fds[UPGRADE_FDS_MAX], fd = upgrade_socket_connect("pemead", &config->listen[0], 5);
    if (fd < 0)
        return false;
    size_t length = upgrade_socket_receive(fd, uri, sizeof uri, fds);
    if (fds[PASSED_HANDOVER] < 0 ||
        !span_equal((struct span){uri, length}, span_wrap(ports->uri))) {
        for (size_t i = 0; i < UPGRADE_FDS_MAX; i++)
            descriptor_close(&fds[i]);
        close(fd);
        return false;
    }
    ports->node[0] = fds[PASSED_NODE];
    ports->handover_fd = fds[PASSED_HANDOVER];
    ports->admin = extract_bound_socket(fds, &config->admin);
    for (size_t i = 1; i < ports->node_count; i++)
        ports->node[i] = extract_bound_socket(fds, &config->listen[i]);
    for (size_t i = PASSED_OTHERS; i < UPGRADE_FDS_MAX; i++)
        descriptor_close(&fds[i]);
    ports_add_peer(ports, fd, upgrade_socket_get_peer(fd), true);
    return true;
}

/* [::] accepts IPv4 too, unless an IPv4 address has the same port. */
static bool config_has_ipv4_on(const struct config *config, uint16_t port)
{
    for (size_t i = 0; i < config->listen_count; i++)
        if (config->listen[i].any.sa_family == AF_INET &&
            address_get_port(&config->listen[i]) == port)
            return true;
    return false;
}

static int port_bind(const struct config *config, struct address address, const char *key,
                     struct origin origin, struct diagnostics *diagnostics)
{
    char text[ADDRESS_TEXT_SIZE];
    address_format(&address, text);
    int fd = config_has_ipv4_on(config, address_get_port(&address)) ? listener_bind_v6only(&address)
                                                                    : listener_bind(&address);
    if (fd < 0)
        diagnostics_add_error(diagnostics, origin, "%s: cannot listen on %s: %s", key, text,
                              strerror(errno));
    return fd;
}

bool ports_open(struct ports *ports, const struct generation *generation, struct origin origin,
                struct diagnostics *diagnostics)
{
    const struct config *config = &generation->config;
    ports->admin = ports->handover_fd = -1;
    for (ports->node_count = 0; ports->node_count < config->listen_count; ports->node_count++)
        ports->node[ports->node_count] = -1;
    span_copy(span_wrap(generation->node.uri_text), ports->uri, sizeof ports->uri);
    bool inherited = ports_receive_listeners(ports, config);
    for (size_t i = 0; i < ports->node_count; i++) {
        if (ports->node[i] < 0)
            ports->node[i] = port_bind(config, config->listen[i], "listen", origin, diagnostics);
        if (ports->node[i] < 0)
            return false;
    }
    if (!inherited)
        ports->handover_fd = upgrade_socket_bind("pemead", &config->listen[0]);
    if (config->admin.any.sa_family != AF_UNSPEC && ports->admin < 0) {
        ports->admin = port_bind(config, config->admin, "admin", origin, diagnostics);
        if (ports->admin < 0)
            return false;
    }
    if (ports->handover_fd >= 0)
        ports->handover =
            listener_new(ports->loop, ports->handover_fd, ports_send_listeners, ports);
    if (!ports->handover)
        diagnostics_add_warning(diagnostics, origin,
                                "a new process will not be able to take over the port");
    return true;
}

void ports_notify_predecessor(struct ports *ports)
{
    /* The loop has not run yet, so the predecessor is the only peer process. */
    if (ports->peer_processes[0].pid)
        send(event_get_fd(&ports->peer_processes[0].readable), "+", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

bool ports_are_shared(const struct ports *ports)
{
    for (size_t i = 0; i < PORTS_PEERS_MAX; i++)
        if (ports->peer_processes[i].pid && ports->peer_processes[i].serving)
            return true;
    return false;
}

void ports_close(struct ports *ports)
{
    listener_free(ports->handover);
    ports->handover = nullptr;
    for (size_t i = 0; i < ports->node_count; i++)
        descriptor_close(&ports->node[i]);
    descriptor_close(&ports->admin);
    for (size_t i = 0; i < PORTS_PEERS_MAX; i++)
        ports_peer_close(&ports->peer_processes[i]);
}
