"""Full queues, full memory and many connections: one sender cannot starve the others."""
import contextlib
import socket

import pytest

from support import (BERLIN, TEST_TIMEOUT, Topology, assert_received, build_eds, mock_behavior,
                     parse_msg_seq, wait_until)

pytestmark = pytest.mark.threads


def send_until_503(topology, max_count, **options):
    """Posts until a 503. Returns the acknowledged msgSeqs, and the rejected msgSeq."""
    client, calls = topology.connect(), []
    for _ in range(max_count + 1):
        body = topology.build_eds(**options)
        response = client.post(body)
        if response.status == 503:
            assert int(response.headers["retry-after"]) >= 0
            return calls, parse_msg_seq(body)
        calls.append(assert_received(response).seq)
    pytest.fail(f"more than {max_count} calls were acknowledged")


def assert_recovers(topology, gate, calls, refused):
    gate.release()
    for seq in calls:
        topology.assert_delivered(seq)
    topology.assert_not_forwarded(refused)
    topology.deliver(topology.connect())


@pytest.mark.parametrize("workers", [1, 2])
def test_full_queue_returns_503_only_to_flooding_sender(net, workers):
    topology = Topology(net, node={"workers": workers}, delivery={"queue": 20, "connections": 2})
    topology.france.default = gate = mock_behavior.Gate()
    calls, refused = send_until_503(topology, 20)
    assert len(calls) >= 10
    topology.deliver(at=BERLIN)
    calls.append(topology.send(topology.connect("other")))
    assert_recovers(topology, gate, calls, refused)


def test_full_queue_spills_to_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery={"queue": 4})
    topology.france.default = mock_behavior.Gate()
    for _ in range(4):
        topology.send()
    topology.assert_delivered(topology.send(), backup)


def test_queue_too_long_for_measured_rate_returns_503_only_to_flooding_sender(net):
    topology = Topology(net, delivery={"connections": 1})
    topology.france.default = mock_behavior.delay_response(1)
    topology.deliver()
    topology.france.default = gate = mock_behavior.Gate()
    calls, refused = send_until_503(topology, 27)
    calls.append(topology.send(topology.connect("other")))
    assert_recovers(topology, gate, calls, refused)


def test_full_memory_returns_503_only_to_flooding_sender(net):
    topology = Topology(net, node={"workers": 2}, limits={"memory": 4 << 20, "body": 200000})
    topology.france.default = gate = mock_behavior.Gate()
    calls, refused = send_until_503(topology, 20, size=200000)
    assert len(calls) >= 4
    calls.append(topology.send(topology.connect("other"), size=200000))
    assert_recovers(topology, gate, calls, refused)


def test_backlog_of_hung_peer_leaves_memory_for_other_peers(net):
    topology = Topology(net, limits={"memory": 1 << 20, "body": 200000})
    topology.france.default = mock_behavior.Gate()
    send_until_503(topology, 60, size=20000)
    topology.deliver(at=BERLIN, size=20000)


def test_incomplete_bodies_leave_memory_for_other_senders(net):
    topology = Topology(net, limits={"memory": 2 << 20, "body": 200000})
    stalled = [topology.connect() for _ in range(14)]
    for client in stalled:
        client.send(client.compose(build_eds(size=200000))[:-1])
    topology.relay.wait_for_event("message", result="busy")
    topology.deliver(topology.connect("other"), size=200000)
    for client in stalled:
        client.reset()
    wait_until(lambda: topology.connect().post(build_eds(size=200000)).status == 200)


def test_queue_serves_senders_round_robin(net):
    topology = Topology(net, delivery={"connections": 1})
    topology.france.default = gate = mock_behavior.Gate()
    for _ in range(30):
        topology.send()
    seq = topology.send(topology.connect("other"))
    gate.release()
    assert seq in [request.seq for request in topology.france.wait_for_requests(4)[:4]]


def is_closed(sock):
    sock.setblocking(False)
    try:
        return not sock.recv(1000)
    except OSError as failure:
        return isinstance(failure, ConnectionError)


@pytest.mark.parametrize("sender, data", [
    ("origin", b""), ("origin", b"POST /pem"), (None, b""), (None, b"POST /pem")],
    ids=["idle", "mid-request", "idle strangers", "strangers mid-request"])
def test_connection_flood_does_not_lock_out_other_sender(net, sender, data):
    topology = Topology(net, limits={"connections": 8, "request_time": "2m"})
    clients = []
    for _ in range(16):
        with contextlib.suppress(OSError):
            clients.append(topology.connect(sender))
            clients[-1].send(data)
    wait_until(lambda: topology.try_deliver("other"))
    wait_until(lambda: sum(not is_closed(client.socket) for client in clients) <= 8)


def test_incomplete_handshakes_do_not_lock_out_sender(net):
    topology = Topology(net, limits={"handshakes": 4, "request_time": "2m"})
    topology.deliver()
    address = (topology.relay.port.address, topology.relay.port.number)
    with contextlib.ExitStack() as stack:
        silent = [stack.enter_context(socket.create_connection(address, TEST_TIMEOUT))
                  for _ in range(20)]
        wait_until(lambda: sum(not is_closed(sock) for sock in silent) <= 4)
        topology.deliver()
        topology.deliver(topology.connect("other", source="127.0.0.2"))
        wait_until(lambda: topology.try_deliver("other"))


def test_unauthenticated_connections_do_not_evict_authenticated_one(net):
    topology = Topology(net, limits={"connections": 8, "request_time": "2m"})
    topology.deliver()
    address = (topology.relay.port.address, topology.relay.port.number)
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            stack.enter_context(socket.create_connection(address, TEST_TIMEOUT))
        topology.relay.wait_for_event("connection")
        topology.deliver()
