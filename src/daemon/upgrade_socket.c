/* Any local user can bind or connect to an abstract name, so both sides check the peer's uid. */
#include "daemon/upgrade_socket.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/socket.h"

union control_message {
    struct cmsghdr header;
    char space[CMSG_SPACE(UPGRADE_FDS_MAX * sizeof(int))];
};

void descriptor_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

static socklen_t format_name(const char *prefix, const struct address *address,
                             struct sockaddr_un *name)
{
    char text[ADDRESS_TEXT_SIZE];
    address_format(address, text);
    *name = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(name->sun_path + 1, sizeof name->sun_path - 1, "%s/%s", prefix, text);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

int upgrade_socket_bind(const char *prefix, const struct address *address)
{
    struct sockaddr_un name;
    socklen_t size = format_name(prefix, address, &name);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd >= 0 && (bind(fd, (struct sockaddr *)&name, size) != 0 || listen(fd, 8) != 0))
        descriptor_close(&fd);
    return fd;
}

int upgrade_socket_connect(const char *prefix, const struct address *address,
                           time_t timeout_seconds)
{
    struct sockaddr_un name;
    socklen_t size = format_name(prefix, address, &name);
    const struct timeval timeout = {.tv_sec = timeout_seconds};
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    if (connect(fd, (struct sockaddr *)&name, size) != 0 || !upgrade_socket_get_peer(fd))
        descriptor_close(&fd);
    return fd;
}

pid_t upgrade_socket_get_peer(int fd)
{
    struct ucred peer = control_socket_get_peer(fd);
    return peer.uid != geteuid() ? 0 : peer.pid ? peer.pid : -1;
}

bool upgrade_socket_send(int fd, char *text, const int fds[], size_t count)
{
    size_t size = count * sizeof(int);
    union control_message control = {};
    control.header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(size), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(&control.header), fds, size);
    struct msghdr message = {.msg_iov = &(struct iovec){text, strlen(text)},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = CMSG_SPACE(size)};
    return sendmsg(fd, &message, MSG_NOSIGNAL) > 0;
}

size_t upgrade_socket_receive(int fd, void *data, size_t size, int fds[static UPGRADE_FDS_MAX])
{
    union control_message control = {};
    struct msghdr message = {.msg_iov = &(struct iovec){data, size},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = CMSG_LEN(UPGRADE_FDS_MAX * sizeof(int))};
    ssize_t length;
    memset(fds, -1, UPGRADE_FDS_MAX * sizeof(int));
    do
        length = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);
    while (length < 0 && errno == EINTR);
    if (length > 0 && message.msg_controllen && control.header.cmsg_type == SCM_RIGHTS)
        memcpy(fds, CMSG_DATA(&control.header), control.header.cmsg_len - CMSG_LEN(0));
    return length > 0 ? (size_t)length : 0;
}
