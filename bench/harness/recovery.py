"""Measures recovery after kill -9, and an upgrade under load, with a full local store."""
import contextlib
import dataclasses
import re
import signal
import time
import urllib.request
from collections.abc import Iterator, Sequence

from .client import build_call_requests, build_pull_request, send_concurrently
from .machine import BenchmarkError, reserve_port
from .testbed import TIMEOUT_SECONDS, Relay, Testbed

# Calls that wait in the spool for a peer that is down, and calls that wait to be pulled.
KINDS = ("spooled", "pulled")
MONACO = "43.7384,7.4246"  # in none of the sink's countries
UPGRADE_RATE = 1000  # calls a second


@contextlib.contextmanager
def start_full_relay(testbed: Testbed, kind: str, count: int, records: str = "", peers: str = "",
                     psaps: Sequence[str] = ()) -> Iterator[Relay]:
    """Yields a PSP that has acknowledged `count` calls of `kind`. Only its limits are raised.

    `records` are further lines of [records], and `peers` the sections of further `psaps`.
    """
    memory = f"{64 + count // 25}M"
    with reserve_port() as closed_port:
        sections = f"""\
[delivery]
deadline = 10m
queue = {2 * count + 10000}
[records]
memory = {memory}
{records}
{peers}
[peer backlog]
type = PSAP
uri = https://sink.localhost:{closed_port}/
countries = MC
pull_timeout = 10m
delivery = {"pull" if kind == "pulled" else "push"}"""
        testbed.extra_programs[kind] = dataclasses.replace(
            testbed.get_program("pemead"), role="psp", sections=sections, psaps=tuple(psaps))
        with testbed.start_relay(kind, limits=[f"memory = {memory}"]) as relay:
            send_concurrently(relay.config, "sender", build_call_requests(testbed, count, MONACO),
                              b"emergencyDataReceived")
            yield relay


def wait_for_takeovers(relay: Relay, count: int) -> None:
    """Waits until the serving process has taken over `count` calls."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline, taken_count = time.monotonic() + TIMEOUT_SECONDS, 0
    while time.monotonic() < deadline:
        with opener.open(f"http://127.0.0.1:{relay.config.admin_port}/metrics") as response:
            found = re.search(rb'pemea_takeovers_total\{kind="call"\} (\d+)', response.read())
        if (taken_count := int(found[1]) if found else 0) >= count:
            return
        time.sleep(0.05)
    raise BenchmarkError(f"only {taken_count} of {count} calls were taken over")


def pull_calls(relay: Relay, indices: range) -> None:
    send_concurrently(relay.config, "sink", [build_pull_request(index) for index in indices],
                      b"emergencyDataSend")


def measure_recovery(testbed: Testbed, kind: str, count: int) -> float:
    """Returns the seconds from the start of a new process until it has all `count` calls."""
    with start_full_relay(testbed, kind, count) as killed:
        killed.process.kill()
        killed.process.wait()
        start_time = time.monotonic()
        with testbed.start_relay_process(killed.name, killed.config) as relay:
            if kind == "spooled":
                wait_for_takeovers(relay, count)
                return time.monotonic() - start_time
            pull_calls(relay, range(0, count, count - 1))
            seconds = time.monotonic() - start_time
            pull_calls(relay, range(count))
            return seconds


def measure_upgrade(testbed: Testbed, kind: str, count: int, seconds: float) -> float:
    """Returns the longest time in ms that a call to a healthy peer takes during an upgrade."""
    with start_full_relay(testbed, kind, count) as relay, testbed.start_load(relay, [
            "--rate", UPGRADE_RATE, "--warm-up", "300ms", "--duration", f"{seconds}s"],
            watches_cpu=False) as load:
        load.wait_for_measure_phase()
        relay.process.send_signal(signal.SIGUSR2)
        relay.process.wait(TIMEOUT_SECONDS)
        if kind == "spooled":
            wait_for_takeovers(relay, count)
        if load.process.poll() is not None:
            raise BenchmarkError(f"the upgrade outlasted the load of {seconds} s")
        phase = load.wait_for_result()
        if kind == "pulled":
            pull_calls(relay, range(count))
    return float(max(phase[key]["max"] for key in ("latency_us", "acknowledgement_us")) / 1000)
