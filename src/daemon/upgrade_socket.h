/* The abstract Unix sockets on which the processes of an upgrade pass descriptors. */
#pragma once

#include <sys/types.h>

#include "io/address.h"

constexpr size_t UPGRADE_FDS_MAX = 32; /* in one message */

/* Listens on the name `prefix`/`address`. Returns a non-blocking socket, or -1. */
[[nodiscard]] int upgrade_socket_bind(const char *prefix, const struct address *address);

/*
 * Returns a blocking socket to the name `prefix`/`address`, whose operations time out after
 * `timeout_seconds`; or -1, also if another user owns the name.
 */
[[nodiscard]] int upgrade_socket_connect(const char *prefix, const struct address *address,
                                         time_t timeout_seconds);

/* Returns the pid of `fd`'s peer, -1 if it is outside our PID namespace, or 0 for another user. */
pid_t upgrade_socket_get_peer(int fd);

/* Sends `text` and the first `count` of `fds` on `fd`. Returns false on failure. */
bool upgrade_socket_send(int fd, char *text, const int fds[], size_t count);

/*
 * Receives one message on `fd` into the `size` bytes of `data`, and returns its length, or 0. Sets
 * `fds` to its descriptors, followed by -1.
 */
size_t upgrade_socket_receive(int fd, void *data, size_t size, int fds[static UPGRADE_FDS_MAX]);

/* Closes *fd unless it is -1, and sets it to -1. */
void descriptor_close(int *fd);
