"""Measures the PSAPs' API with a full store and many clients that wait for events or list calls."""
import contextlib
import json
import os
import random
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from .client import Client, build_call_requests, connect_client
from .machine import BenchmarkError
from .pki import LEAF_EXTENSIONS, ChainSpec
from .recovery import MONACO, start_full_relay
from .testbed import Relay, Testbed

PUSH_RATE = 1000  # calls a second to a healthy peer
PULL_RATE = 10  # calls a second to the PSAP with the backlog


@dataclass(frozen=True)
class QueueResult:
    event_median_ms: float  # from a call's first byte until its consumer has the event
    event_p99_ms: float
    idle_p99_us: float  # of pushed calls, with an empty store and no consumer
    loaded_p99_us: float


@dataclass(frozen=True)
class ListResult:
    idle_median_ms: float  # from a call's first byte until its EDR, before any poller starts
    median_ms: float
    longest_ms: float
    lists_per_second: float


class Consumer:
    """A connection that always has a request for events outstanding."""

    def __init__(self, client: Client) -> None:
        self.client, self.cursor = client, ""
        self.request_events(0)
        while self.read_events(0):
            pass
        self.read_events()

    def request_events(self, wait_seconds: int) -> None:
        self.client.tls.sendall(f"GET /pemea/calls/events?wait={wait_seconds}&after={self.cursor} "
                                "HTTP/1.1\r\nHost: relay.localhost\r\n\r\n".encode())

    def read_events(self, wait_seconds: int = 60) -> int:
        """Returns the number of events in the response, after sending the next request."""
        page = json.loads(self.client.read_body())
        self.cursor = page["cursor"]
        self.request_events(wait_seconds)
        return len(page["events"])


def create_psaps(testbed: Testbed, count: int) -> tuple[list[str], str]:
    """Issues the certificates of `count` PSAPs. Returns their names and [peer] sections."""
    names = [f"psap-{index}" for index in range(count)]
    pki = testbed.get_pki(ChainSpec())
    for name in names:
        if not pki.get_certificate_path(name).exists():
            pki.issue_certificate(name, f"{name}.localhost", "ca",
                                  [*LEAF_EXTENSIONS, f"subjectAltName=DNS:{name}.localhost"])
    return names, "".join(f"[peer {name}]\ntype = PSAP\nuri = https://{name}.localhost/\n"
                          "countries = LI\ndelivery = pull\n" for name in names)


def build_new_calls(testbed: Testbed, seconds: float) -> Iterator[bytes]:
    """Returns enough calls for time_calls, from other callers than the backlog's."""
    return (request.replace(b"+336", b"+337") for request in
            build_call_requests(testbed, int(2 * PULL_RATE * seconds) + 2, MONACO))


def time_calls(sender: Client, requests: Iterator[bytes], seconds: float,
               consumer: Consumer | None = None) -> list[float]:
    """Stores calls at random times for `seconds`. Returns the sorted ms until each one's EDR, or
    until `consumer` has its event."""
    times, deadline = [], time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(random.uniform(0.5, 1.5) / PULL_RATE)
        start_time = time.monotonic()
        sender.send_requests([next(requests)], b"emergencyDataReceived")
        while consumer and not consumer.read_events():
            pass
        times.append(1000 * (time.monotonic() - start_time))
    return sorted(times)


def measure_push_p99(testbed: Testbed, relay: Relay, seconds: float) -> float:
    with testbed.start_load(relay, ["--rate", PUSH_RATE, "--warm-up", "300ms", "--duration",
                                    f"{seconds}s"], watches_cpu=False) as load:
        return float(load.wait_for_result()["latency_us"]["p99"])


def measure_queue(testbed: Testbed, call_count: int, consumer_count: int, seconds: float,
                  records: str) -> QueueResult:
    """Each consumer is a PSAP of its own. `records` has further lines of [records]."""
    names, sections = create_psaps(testbed, consumer_count - 1)
    with start_full_relay(testbed, "pulled", 1, records, sections, names) as relay:
        idle_p99 = measure_push_p99(testbed, relay, seconds)
    requests = build_new_calls(testbed, seconds)
    with (start_full_relay(testbed, "pulled", call_count, records, sections, names) as relay,
          contextlib.ExitStack() as stack, ThreadPoolExecutor(1) as pool):
        consumers = [Consumer(stack.enter_context(connect_client(relay.config, name)))
                     for name in ["sink", *names]]
        sender = stack.enter_context(connect_client(relay.config, "sender"))
        # At idle priority, this client's own work does not count as the relay's latency.
        pool.submit(os.sched_setscheduler, 0, os.SCHED_IDLE, os.sched_param(0)).result()
        timing = pool.submit(time_calls, sender, requests, seconds, consumers[0])
        loaded_p99, times = measure_push_p99(testbed, relay, seconds), timing.result()
    return QueueResult(statistics.median(times), times[len(times) * 99 // 100], idle_p99,
                       loaded_p99)


def measure_lists(testbed: Testbed, call_count: int, poller_count: int, seconds: float,
                  records: str) -> ListResult:
    """Times new calls while each poller lists all `call_count` calls without a pause."""
    requests, is_done = build_new_calls(testbed, 2 * seconds + 1), threading.Event()

    def list_until_done(client: Client) -> int:
        count = 0
        with contextlib.suppress(OSError):
            while True:
                client.tls.sendall(b"GET /pemea/calls/waiting HTTP/1.1\r\n"
                                   b"Host: relay.localhost\r\n\r\n")
                if len(client.read_body()) < 100 * call_count:
                    break
                count += 1
        if not is_done.is_set():
            raise BenchmarkError(f"list {count} of a poller failed or was incomplete")
        return count

    with (start_full_relay(testbed, "pulled", call_count, records) as relay,
          contextlib.ExitStack() as stack, ThreadPoolExecutor(poller_count) as pool):
        sender, *pollers = (stack.enter_context(connect_client(relay.config, name))
                            for name in ["sender", *["sink"] * poller_count])
        idle_times = time_calls(sender, requests, seconds / 4)
        list_counts = pool.map(list_until_done, pollers)
        try:
            times = time_calls(sender, requests, seconds)
        finally:
            is_done.set()
            relay.process.kill()  # else each queued request would still get its list
    return ListResult(statistics.median(idle_times), statistics.median(times), times[-1],
                      sum(list_counts) / seconds)
