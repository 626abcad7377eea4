"""Resolution of a peer's addresses, against a mock name server."""
import contextlib
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from support import MADRID, Topology, is_sanitized, mock_behavior, wait_until
from support.dns import A, AAAA, NameServer

HOST = "spain.test"


@pytest.fixture
def dns():
    with contextlib.closing(NameServer()) as server:
        yield server


def add_spain_peer(net, address, number=0):
    try:
        port = net.reserve_port(address, number)
    except OSError:
        pytest.skip(f"cannot bind {address}")
    return net.add_peer("spain", host=HOST, port=port, countries="ES")


def create_topology(net, dns, *peers, **delivery):
    return Topology(net, peers, node={"resolver": dns.address}, delivery=delivery)


def test_localhost_name_sends_no_dns_query(net, dns):
    create_topology(net, dns).deliver()
    assert not dns.queries


@pytest.mark.parametrize("live, addresses", [
    ("127.0.0.2", ["127.0.0.2"]), ("::1", ["::1"]),
    ("127.0.0.4", ["127.0.0.2", "127.0.0.3", "127.0.0.4"]),
    ("::1", ["127.0.0.2", "::1"]), ("127.0.0.2", ["::1", "127.0.0.2"])])
def test_only_live_address_is_found_in_first_attempt(net, dns, live, addresses):
    dns.names[HOST] = addresses
    spain = add_spain_peer(net, live)
    for address in set(addresses) - {live}:
        add_spain_peer(net, address, spain.port.number).stop()
    topology = create_topology(net, dns, spain)
    assert topology.assert_delivered(topology.send(at=MADRID), spain)["attempts"] == 1


def test_hung_address_is_skipped(net, dns):
    dns.names[HOST] = ["127.0.0.2", "127.0.0.3"]
    spain = add_spain_peer(net, "127.0.0.3")
    with net.reserve_port("127.0.0.2", spain.port.number).listen():
        create_topology(net, dns, spain, connect_timeout="1s").deliver(at=MADRID)


@contextlib.contextmanager
def listen_without_accepting(port, where):
    """Makes `port` stall the TLS handshake, or the TCP one (full backlog) if `where` is TCP."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(port.listen(backlog=0 if where == "TCP" else 100))
        if where == "TCP":
            stack.enter_context(socket.create_connection((port.address, port.number)))
        yield


@pytest.mark.parametrize("where", ["TCP", "TLS"])
def test_dead_ipv6_address_resolved_first_falls_back_to_ipv4(net, dns, where):
    dns.names[HOST], dns.delays[A] = ["::1", "127.0.0.2"], 0.2
    dead_peer = add_spain_peer(net, "::1")
    dead_peer.stop()
    net.mocks.remove(dead_peer)
    spain = add_spain_peer(net, "127.0.0.2", dead_peer.port.number)
    with listen_without_accepting(dead_peer.port, where):
        topology = create_topology(net, dns, spain, connect_timeout="1m")
        assert topology.assert_delivered(topology.send(at=MADRID), spain)["attempts"] == 1


@pytest.mark.parametrize("delays, truncates",
                         [({A: 0.4}, False), ({AAAA: None}, False), ({}, True)],
                         ids=["A comes after an empty AAAA", "AAAA never comes", "truncated"])
def test_late_missing_or_truncated_dns_response_still_delivers(net, dns, delays, truncates):
    dns.names[HOST], dns.delays, dns.truncates = ["127.0.0.2"], delays, truncates
    topology = create_topology(net, dns, add_spain_peer(net, "127.0.0.2"), connect_timeout="5s")
    assert topology.assert_delivered(topology.send(at=MADRID))["attempts"] == 1


def test_lookup_pending_during_reload_completes(net, dns):
    dns.names[HOST], dns.deferred = ["127.0.0.2"], []
    topology = create_topology(net, dns, add_spain_peer(net, "127.0.0.2"))
    seq = topology.send(at=MADRID)
    wait_until(lambda: dns.deferred)
    topology.relay.reload()
    dns.release()
    assert topology.assert_delivered(seq)["attempts"] == 1


def test_pending_lookup_moves_to_reloaded_resolver(net, dns):
    dns.names[HOST] = ["127.0.0.2"]
    topology = Topology(net, [add_spain_peer(net, "127.0.0.2")])
    seq = topology.send(at=MADRID)
    topology.relay.config["node"]["resolver"] = dns.address
    topology.relay.reload()
    topology.assert_delivered(seq)


@contextlib.contextmanager
def suspend_worker(relay):
    """Stops only the worker thread while it polls, so that it gets several events at once."""
    seize, interrupt, detach, any_thread = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    task, = [task for task in Path(f"/proc/{relay.process.pid}/task").iterdir()
             if (task / "comm").read_text().startswith("worker")]
    if ptrace(seize, int(task.name), None, None) != 0:
        pytest.skip("ptrace is not permitted here")
    wait_until(lambda: "poll" in (task / "wchan").read_text())
    ptrace(interrupt, int(task.name), None, None)
    os.waitpid(int(task.name), any_thread)
    try:
        yield
    finally:
        ptrace(detach, int(task.name), None, None)


@pytest.mark.once
def test_reload_and_dns_response_in_same_iteration_are_memory_safe(net, dns):
    """Runs under valgrind, because the sanitizers do not instrument c-ares."""
    if is_sanitized() or not shutil.which("valgrind"):
        pytest.skip("needs valgrind, and a build without sanitizers")
    dns.names[HOST], dns.deferred = ["127.0.0.2"], []
    topology = Topology(net, [add_spain_peer(net, "127.0.0.2")], start=False,
                        node={"resolver": dns.address, "workers": 1})
    topology.relay.start(["valgrind", "--quiet", "--undef-value-errors=no"])
    seq = topology.send(at=MADRID)
    wait_until(lambda: len(dns.deferred) >= 2)
    with suspend_worker(topology.relay):
        dns.release()
        topology.relay.send_signal(signal.SIGHUP)
        time.sleep(1.5)  # for the main thread to hand the worker its new configuration
    topology.relay.wait_for_event("reload")
    topology.assert_delivered(seq)
    topology.relay.stop()
    assert "Invalid" not in topology.relay.stderr


def test_dns_responses_are_cached(net, dns):
    dns.names[HOST], dns.ttl = ["127.0.0.2"], 300
    spain = add_spain_peer(net, "127.0.0.2")
    spain.rules["pool"] = "no"
    topology = create_topology(net, dns, spain, probe_interval="0")
    for _ in range(5):
        topology.deliver(at=MADRID)
    assert len(dns.queries) <= 2


def test_changed_address_is_followed_while_connections_are_busy(net, dns):
    dns.names[HOST], dns.ttl = ["127.0.0.2"], 3600
    old = add_spain_peer(net, "127.0.0.2")
    new = add_spain_peer(net, "127.0.0.3", old.port.number)
    topology = create_topology(net, dns, old)
    gate = mock_behavior.Gate()
    old.queue_actions(gate)
    busy = topology.send(at=MADRID)
    old.wait_for_message(busy)
    topology.deliver(at=MADRID)

    dns.names[HOST] = ["127.0.0.3"]
    wait_until(lambda: new.find_requests(topology.deliver(at=MADRID)), "calls to follow the name")
    gate.release()
    topology.assert_delivered(busy)
    assert not new.find_requests(busy)
    assert new.find_requests(topology.deliver(at=MADRID))


def test_name_that_resolves_late_is_delivered(net, dns):
    dns.ttl = 3600
    topology = create_topology(net, dns, add_spain_peer(net, "127.0.0.2"))
    seq = topology.send(at=MADRID)
    wait_until(lambda: dns.queries)
    dns.names[HOST] = ["127.0.0.2"]
    topology.assert_delivered(seq)


def test_unresponsive_name_server_does_not_delay_other_peers(net, dns):
    dns.names[HOST] = None
    backup = net.add_peer("backup", countries="ES", priority=2)
    topology = create_topology(net, dns, add_spain_peer(net, "127.0.0.2"), backup,
                               connect_timeout="1s")
    seq = topology.send(at=MADRID)
    topology.deliver()
    topology.assert_delivered(seq, backup)


@pytest.mark.once
def test_cached_addresses_are_used_while_name_server_is_down(net, dns):
    dns.names[HOST] = ["127.0.0.2"]
    spain = add_spain_peer(net, "127.0.0.2")
    spain.rules["pool"] = "no"
    topology = create_topology(net, dns, spain)
    topology.deliver(at=MADRID)
    dns.names[HOST], asked = None, len(dns.queries)
    wait_until(lambda: topology.deliver(at=MADRID) and len(dns.queries) > asked)
    topology.deliver(at=MADRID)


@pytest.mark.once
def test_name_on_several_lines_of_hosts_file_resolves_to_each_address(net, dns, tmp_path):
    unshare = ["unshare", *(["--map-root-user"] if os.geteuid() else []), "--mount"]
    if subprocess.run([*unshare, "true"], stderr=subprocess.DEVNULL).returncode:
        pytest.skip("mount namespaces are not permitted here")
    hosts = tmp_path / "hosts"
    hosts.write_text(f"127.0.0.2 {HOST}\n\n127.0.0.4 other.test # {HOST}\n"
                     f"127.0.0.3\talias.test {HOST.upper()}\r\n")
    spain = add_spain_peer(net, "127.0.0.3")
    commented_out = add_spain_peer(net, "127.0.0.4", spain.port.number)
    topology = Topology(net, [spain], node={"resolver": dns.address}, start=False)
    topology.relay.start([*unshare, "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts])
    spain.wait_for_message(topology.deliver(at=MADRID))
    assert not dns.queries and not commented_out.accepted
