"""Real Redis servers for a test: one, or a primary with replicas and Sentinels."""
import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess

import pytest

from .polling import TEST_TIMEOUT, wait_until
from .programs import ROOT
from .relay import KILL_ON_PARENT_EXIT


class ErrorReply(Exception):
    pass


def read_reply(file):
    line = file.readline()
    if not line:
        raise ConnectionError("Redis closed the connection")
    kind, text = line[:1], line[1:-2]
    if kind == b"-":
        raise ErrorReply(text.decode())
    if kind == b"+":
        return text
    if kind == b":" or int(text) < 0:
        return int(text) if kind == b":" else None
    if kind == b"$":
        return file.read(int(text) + 2)[:-2]
    return [read_reply(file) for _ in range(int(text))]


class Redis:
    """A Redis server on loopback, without persistence unless `options` enable it.

    With `tls`, a Credential, it accepts only TLS with a client certificate. $PEMEA_REDIS overrides
    the program, redis-server.
    """

    DEFAULTS = ["--save", "", "--maxmemory", "64mb", "--repl-diskless-sync", "yes",
                "--repl-diskless-sync-delay", "0", "--repl-diskless-load", "swapdb"]

    def __init__(self, net, *options, tls=None, program=None):
        self.program = program or os.environ.get("PEMEA_REDIS", "redis-server")
        if not shutil.which(self.program):
            pytest.skip(f"{self.program} is not installed")
        self.net, self.port, self.tls = net, net.reserve_port(), tls
        self.name = f"redis-{self.port.number}"
        self.directory = net.directory / self.name
        self.directory.mkdir()
        self.file = self.directory / "redis.conf"
        self.start(*options)
        net.cleanup.callback(self.stop)

    def build_config(self):
        return ""

    def start(self, *options):
        self.file.write_text(self.build_config())
        listen = ["--port", self.port.number] if not self.tls else [
            "--port", 0, "--tls-port", self.port.number, "--tls-replication", "yes",
            "--tls-cert-file", self.tls.certificate, "--tls-key-file", self.tls.key,
            "--tls-ca-cert-file", self.net.pki.ca]
        command = [self.program, self.file, *self.DEFAULTS, "--bind", "127.0.0.1", *listen,
                   "--logfile", "log", *options]
        self.process = subprocess.Popen([*KILL_ON_PARENT_EXIT, *map(str, command)],
                                        cwd=self.directory)
        wait_until(lambda: self.send_raw_command("PING").startswith((b"+PONG", b"-NOAUTH")),
                   "Redis")

    def stop(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def suspend_process(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def connect(self):
        plain = socket.create_connection((self.port.address, self.port.number), TEST_TIMEOUT)
        if not self.tls:
            return plain
        context = self.net.pki.get_client_context(self.tls)
        context.check_hostname = False
        return context.wrap_socket(plain)

    def send_raw_command(self, command):
        """Sends an inline `command`. Returns up to 4096 raw reply bytes, or b"" if unreachable."""
        with contextlib.suppress(OSError), self.connect() as connection:
            connection.sendall(command.encode() + b"\r\n")
            return connection.recv(4096)
        return b""

    def run_command(self, *args):
        """Runs a command, and returns its reply as bytes, an int, None or a list."""
        args = [arg if isinstance(arg, bytes) else str(arg).encode() for arg in args]
        with self.connect() as connection, connection.makefile("rb") as file:
            connection.sendall(b"*%d\r\n" % len(args) + b"".join(
                b"$%d\r\n%s\r\n" % (len(arg), arg) for arg in args))
            return read_reply(file)

    def get_info_field(self, name):
        return re.search(rf"^{name}:(.*)\r", self.run_command("INFO").decode(), re.M)[1]

    def count_data_keys(self):
        """Counts the keys, except those through which running nodes compare configurations."""
        return sum(b"/_members/" not in key for key in self.run_command("KEYS", "*"))

    def get_copies(self):
        """Returns {key: value} for the copies that when-safe has stored."""
        return {key: value for key in self.run_command("KEYS", "pemead/_safe/*/copy/*")
                if (value := self.run_command("GET", key))}

    def create_documented_user(self, *rules):
        """Creates the ACL user of docs/cluster.md with further `rules`. Returns [records] keys."""
        documented = re.search(r"^user pemead (.*)", (ROOT / "docs/cluster.md").read_text(), re.M)
        self.run_command("ACL", "SETUSER", "pemead", "reset", *documented[1].split(), ">sesame",
                         *rules)
        return {"redis": self.port, "redis_user": "pemead", "redis_password": "sesame"}

    def get_replica_options(self):
        """Returns the options that make another server a replica of this one."""
        return ["--replicaof", self.port.address, self.port.number]

    def add_replicas(self, count, *options, **keywords):
        """Starts `count` replicas of this empty server. Disk-based sync is a second faster."""
        self.run_command("CONFIG", "SET", "repl-diskless-sync", "no")
        replicas = [Redis(self.net, *self.get_replica_options(), *options, **keywords)
                    for _ in range(count)]
        self.wait_for_replicas(count)
        self.run_command("CONFIG", "SET", "repl-diskless-sync", "yes")
        return replicas

    def wait_for_replicas(self, count):
        """Waits until `count` replicas acknowledge a write."""
        wait_until(lambda: b":%d\r\n" % count in self.write_and_wait_for_replicas(count),
                   f"{count} replicas")

    def write_and_wait_for_replicas(self, count):
        with self.connect() as connection, connection.makefile("rb") as file:
            connection.sendall(b"PUBLISH test test\r\nWAIT %d 200\r\n" % count)
            return file.readline() and file.readline()


class Sentinel(Redis):
    DEFAULTS = ["--sentinel"]

    def __init__(self, net, primary, quorum, down_after, *options, **keywords):
        self.primary, self.quorum, self.down_after = primary, quorum, down_after
        super().__init__(net, *options, **keywords)

    def build_config(self):
        port = self.primary.port
        return (f"sentinel monitor calls {port.address} {port.number} {self.quorum}\n"
                f"sentinel down-after-milliseconds calls {int(1000 * self.down_after)}\n"
                "sentinel failover-timeout calls 3000\n")

    def get_healthy_replicas(self):
        found = [dict(zip(fields[::2], fields[1::2]))
                 for fields in self.run_command("SENTINEL", "REPLICAS", "calls")]
        return [replica for replica in found
                if replica[b"flags"] == b"slave" and replica[b"master-link-status"] == b"ok"]


class RedisGroup:
    """A primary, its replicas and their Sentinels. `records` is a relay's section for them."""

    def __init__(self, net, replicas=1, sentinels=1, down_after=1, **options):
        first = Redis(net, **options)
        self.servers = [first, *first.add_replicas(replicas, **options)]
        self.sentinels = [Sentinel(net, first, sentinels // 2 + 1, down_after, **options)
                          for _ in range(sentinels)]
        self.records = {"redis_name": "calls",
                        "redis_sentinels": ", ".join(str(one.port) for one in self.sentinels)}
        self.wait_until_ready()

    def wait_until_ready(self):
        """Waits until Sentinel knows a replica that it could promote."""
        wait_until(self.sentinels[0].get_healthy_replicas, "Sentinel to see a replica")

    @property
    def primary(self):
        port = int(self.sentinels[0].run_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "calls")[1])
        return next(server for server in self.servers if server.port.number == port)

    def begin_failover(self, old=None):
        """Starts a failover from `old`, unless Sentinel has already completed one."""
        old = old or self.primary
        wait_until(lambda: self.primary is not old or self.sentinels[0].send_raw_command(
            "SENTINEL FAILOVER calls").startswith(b"+OK"), "Sentinel to begin a failover")

    def wait_for_promotion(self, old):
        """Waits until a server other than `old` is the primary, and returns it."""
        return wait_until(lambda: next((server for server in self.servers if server is not old
                                        and b"master" in server.send_raw_command("ROLE")[:16]),
                                       None),
                          "a promotion")
