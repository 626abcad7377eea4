"""A real systemd as PID 1 in private namespaces, and the packaged pemead.service under it."""
import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import threading
from pathlib import Path

from . import ROOT, run_program, wait_until
from .programs import find_child_pid
from .relay import KILL_ON_PARENT_EXIT

CLONE_NEWNET = 0x40000000


def create_child_cgroup():
    """Creates and returns a cgroup below that of this process, in the unified hierarchy."""
    mount_point = run_program("findmnt", "-fn", "-t", "cgroup2", "-o", "TARGET").stdout.strip()
    assert mount_point, "no cgroup2 file system is mounted"
    own_path = Path("/proc/self/cgroup").read_text().split("0::/")[1].strip()
    cgroup = Path(mount_point, own_path, f"pemead-test-{os.getpid()}")
    cgroup.mkdir()
    return cgroup


def remove_cgroup(cgroup):
    wait_until(lambda: "populated 0" in (cgroup / "cgroup.events").read_text(), "an empty cgroup")
    for directory, _, _ in os.walk(cgroup, topdown=False):
        os.rmdir(directory)


@contextlib.contextmanager
def boot_container(directory):
    """Yields a Container. This process moves to its network namespace, and stays there."""
    assert os.geteuid() == 0, "booting systemd needs root: run sudo tools/test systemd"
    assert ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0, "cannot create a network namespace"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cgroup is removed
    with contextlib.ExitStack() as cleanup:
        cgroup = create_child_cgroup()
        cleanup.callback(remove_cgroup, cgroup)
        process = cleanup.enter_context(subprocess.Popen(
            [*KILL_ON_PARENT_EXIT, "sh", "-ec", 'echo $$ >"$0"; exec "$@"', cgroup / "cgroup.procs",
             "unshare", "--kill-child", "--mount", "--pid", "--ipc", "--uts", "--cgroup",
             ROOT / "tests/blackbox/install/boot_systemd.sh", directory], stdin=subprocess.DEVNULL))
        cleanup.callback(process.kill)

        def find_init():
            assert process.poll() is None, "systemd did not boot"
            init = Path(f"/proc/{find_child_pid(process.pid)}")
            return init.exists() and (init / "comm").read_text() == "systemd\n" and init
        container = Container(wait_until(find_init, "systemd to be executed"))
        wait_until(lambda: container.run("systemctl", "is-system-running",
                                         check=False).stdout == "running\n", "systemd to boot")
        yield container


class Container:
    """`root` is the path of its root directory from outside. `init` is its PID 1 in our /proc."""

    def __init__(self, init):
        self.root = init / "root"
        self.prefix = ["nsenter", "--target", init.name, "--all", "--root", "--wd",
                       "env", "-i", "PATH=/usr/sbin:/usr/bin"]

    def run(self, *command, check=True):
        result = run_program(*self.prefix, *command)
        assert not check or result.returncode == 0, (command, result.stdout + result.stderr)
        return result

    def install_package(self, package):
        """Installs or upgrades to the file `package`. Returns the standard error of dpkg."""
        shutil.copy(package, self.root / "tmp/pemead.deb")
        return self.run("dpkg", "--no-triggers", "--install", "/tmp/pemead.deb").stderr


class Service:
    """Runs `relay`, a Relay that is not started, as pemead.service. Its log is the journal."""

    def __init__(self, container, net, relay):
        self.container, self.relay = container, relay
        net.relays.remove(relay)
        relay.directory = container.root / "etc/pemead"
        relay.file = relay.directory / "pemead.conf"
        for key in "certificate", "key", "ca":
            shutil.copyfile(relay.config["tls"][key], relay.directory / f"{key}.pem")
            relay.config["tls"][key] = f"{key}.pem"
        (relay.directory / "stderr").touch()
        cursor = container.run("journalctl", "-n0", "--show-cursor").stdout.split()[-1]
        self.journal_command = ["journalctl", "--after-cursor", cursor, "--no-tail", "-o", "cat"]
        self.follower = subprocess.Popen([*container.prefix, *self.journal_command, "--follow"],
                                         stdout=subprocess.PIPE, process_group=0)
        relay.log_ended = False
        relay.log_reading_enabled.set()
        threading.Thread(target=relay.read_log, args=[self.follower.stdout], daemon=True).start()

    def run_systemctl(self, *args, check=True):
        return self.container.run("systemctl", *args, "pemead", check=check)

    def start(self):
        self.relay.write_config()
        self.run_systemctl("start")

    def get_property(self, name):
        return self.run_systemctl("show", "--value", f"--property={name}").stdout.strip()

    def signal_main_process(self, name):
        self.run_systemctl("kill", "--kill-whom=main", f"--signal={name}")

    def read_journal(self):
        """Returns what every unit and systemd itself have logged since this object was created."""
        self.container.run("journalctl", "--sync")
        return self.container.run(*self.journal_command).stdout

    def remove(self):
        """Kills the service, and erases its state and drop-ins."""
        os.killpg(self.follower.pid, signal.SIGKILL)
        self.follower.wait()
        self.run_systemctl("stop", "--no-block", check=False)
        self.run_systemctl("kill", "--signal=KILL", check=False)
        self.run_systemctl("stop", check=False)
        self.run_systemctl("reset-failed", check=False)
        self.container.run("rm", "-rf", "/run/pemead", "/var/lib/pemead",
                           "/etc/systemd/system/pemead.service.d")
        self.container.run("systemctl", "daemon-reload")
