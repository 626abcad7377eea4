/* Spawns through an intermediate process that exits at once, and watches the result by pidfd. */
#include "daemon/successor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns the pid of the orphan, or a negated errno value. */
static pid_t spawn_orphan(const char *program, char **argv)
{
    int fds[2];
    if (pipe2(fds, O_CLOEXEC | O_NONBLOCK) != 0)
        return -errno;
    pid_t intermediate = fork(), result = -errno;
    if (intermediate == 0) {
        int error = posix_spawn(&result, program, nullptr, nullptr, argv, environ);
        result = error ? -error : result;
        _exit(write(fds[1], &result, sizeof result) != sizeof result);
    }
    while (intermediate > 0 && waitpid(intermediate, nullptr, 0) < 0 && errno == EINTR)
        continue;
    if (intermediate > 0 && read(fds[0], &result, sizeof result) != sizeof result)
        result = -ECHILD;
    close(fds[0]);
    close(fds[1]);
    return result;
}

const char *successor_spawn(struct successor *successor, const char *program, char **argv,
                            struct loop *loop, event_callback_fn on_exit, void *context)
{
    if (getpid() == 1)
        return "pemead is PID 1, whose exit would kill the new process; replace the container";
    pid_t pid = spawn_orphan(program, argv);
    if (pid < 0)
        return strerror(-pid);
    int fd = pidfd_open(pid, 0);
    if (fd < 0)
        return strerror(errno);
    successor->pid = pid;
    event_assign(&successor->exit_event, loop_get_base(loop), fd, EV_READ, on_exit, context);
    event_add(&successor->exit_event, nullptr);
    return nullptr;
}

bool successor_is_running(const struct successor *successor)
{
    return successor->pid &&
           poll(&(struct pollfd){event_get_fd(&successor->exit_event), POLLIN, 0}, 1, 0) != 1;
}

void successor_release(struct successor *successor)
{
    if (!successor->pid)
        return;
    event_del(&successor->exit_event);
    close(event_get_fd(&successor->exit_event));
    successor->pid = 0;
}
