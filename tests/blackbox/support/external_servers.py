"""Third-party servers, run on loopback for the duration of a test."""
import contextlib
import shutil
import socket
import subprocess

import pytest

from . import TEST_TIMEOUT, wait_until


def require_program(program):
    """Returns the path of `program`. Skips the test if it is not installed."""
    return (shutil.which(program) or shutil.which(program, path="/usr/sbin")
            or pytest.skip(f"{program} is not installed"))


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((port.address, port.number)) == 0


@contextlib.contextmanager
def run_server(command, port, log, **options):
    """Starts `command`, with output in the file `log`, and yields once it listens on `port`."""
    with open(log, "wb") as output:
        process = subprocess.Popen([require_program(command[0]), *map(str, command[1:])],
                                   cwd=log.parent,
                                   stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                                   **options)
    try:
        wait_until(lambda: process.poll() is not None or is_listening(port), command[0])
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.terminate()
        process.wait(TEST_TIMEOUT)


def start_haproxy(net, target, maxconn):
    """Returns the port of an HAProxy that passes up to `maxconn` TCP connections to `target`."""
    port = net.reserve_port()
    config = net.directory / f"haproxy-{port.number}.cfg"
    config.write_text(f"""global
  nbthread 1
  maxconn 1000
listen peer
  bind {port}
  maxconn {maxconn}
  backlog 1000
  retries 0
  timeout connect 20s
  timeout client 10m
  timeout server 10m
  server peer {target}
""")
    net.cleanup.enter_context(
        run_server(["haproxy", "-db", "-f", config], port, config.with_suffix(".log")))
    return port
