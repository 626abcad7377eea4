"""A peer marked down delays no call, and recovers through a probe and a half-open attempt."""
import time

import pytest

from support import Topology, mock_behavior, select_by_size, select_delivery_config, wait_until
from support.timing import assert_latency_within, retry_if_late, wait_within

pytestmark = pytest.mark.once


@pytest.mark.parametrize("count, responds_to_probes", select_by_size(
    [(3, True)], [(3, False), (3, True), (6, False), (6, True)]))
@retry_if_late
def test_peers_marked_down_delay_call_by_at_most_one_hedge(net, count, responds_to_probes):
    hung = [net.add_peer(f"hung{n}", countries="FR", priority=n) for n in range(count)]
    for peer in hung:
        peer.default = mock_behavior.ignore_request
        peer.probe_default = mock_behavior.send_receipt if responds_to_probes else None
    topology = Topology(net, hung, delivery=select_delivery_config(response_timeout="1.2s"),
                        **{"peer france": {"priority": 9}})
    topology.assert_all_delivered(topology.send_pipelined(3), topology.france)
    for peer in hung:
        topology.relay.wait_for_event("peer", peer=peer.name, up=False)
    calls = []
    for _ in range(4):
        time.sleep(select_by_size(0.5, 7))
        calls.append(topology.send())
    for seq in calls:
        assert_latency_within(topology.assert_delivered(seq, topology.france), 1)
        assert len([peer for peer in hung if peer.find_requests(seq)]) <= 1


def create_topology_with_france_down(net, **delivery):
    """Returns a Topology in which france is marked down after 503s, and its backup peer."""
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery=delivery)
    topology.france.default = mock_behavior.send_response(503)
    wait_until(lambda: topology.deliver()
               and topology.relay.find_events("peer", peer="france", up=False))
    return topology, backup


@retry_if_late
def test_peer_down_with_503_gets_no_call_until_probe_succeeds(net):
    topology, backup = create_topology_with_france_down(net)
    calls, probes = len(topology.france.requests), len(topology.france.probes)
    wait_within(lambda: topology.assert_delivered(topology.send(), backup)
                and len(topology.france.probes) >= probes + 2, 2, "two probes")
    assert len(topology.france.requests) == calls
    assert {(probe.method, probe.body) for probe in topology.france.probes} == {("OPTIONS", b"")}

    # Many servers do not implement OPTIONS, so a 405 counts as a successful probe.
    topology.france.default = mock_behavior.send_receipt
    topology.france.probe_default = mock_behavior.send_response(405)
    since = len(topology.relay.events)
    wait_until(lambda: topology.assert_delivered(topology.send())["peer"] == "france",
               "a half-open attempt")
    topology.relay.wait_for_event("peer", since, peer="france", up=True)
    for _ in range(5):
        topology.assert_delivered(topology.send(), topology.france)


@retry_if_late
def test_half_open_peer_gets_one_call_which_is_hedged(net):
    topology, backup = create_topology_with_france_down(net)
    before = len(topology.france.requests)
    topology.france.default = mock_behavior.Gate()
    topology.france.probe_default = mock_behavior.send_receipt
    calls = []
    wait_until(lambda: calls.append(topology.send()) or topology.france.requests[before:],
               "a half-open attempt")
    calls += topology.send_pipelined(10)
    for seq in calls:
        assert_latency_within(topology.assert_delivered(seq, backup), 1)
    assert len(topology.france.requests) == before + 1


def test_failed_half_open_attempts_back_off(net):
    topology, backup = create_topology_with_france_down(net)
    before = len(topology.france.requests)
    topology.france.probe_default = mock_behavior.send_receipt
    end = time.monotonic() + select_by_size(0, 75)
    while time.monotonic() < end or len(topology.france.requests) < before + 3:
        topology.assert_delivered(topology.send(), backup)
        time.sleep(select_by_size(0.03, 0.2))
    times = [request.time for request in topology.france.requests[before:]]
    gaps = [later - earlier for earlier, later in zip(times, times[1:])]
    assert gaps[-1] > select_by_size(1.2, 10) * gaps[0], gaps


def test_only_peer_is_tried_although_probes_fail(net):
    topology = Topology(net)
    topology.france.default = topology.france.probe_default = mock_behavior.send_response(503)
    earlier_calls = topology.send_pipelined(3)
    topology.relay.wait_for_event("peer", peer="france", up=False)
    topology.france.default = mock_behavior.send_receipt
    topology.assert_delivered(topology.send(), topology.france)
    for seq in earlier_calls:
        topology.assert_delivered(seq, topology.france)


@pytest.mark.parametrize("failure", [mock_behavior.send_response(500),
                                     mock_behavior.ignore_request], ids=["500", "timeout"])
def test_one_call_that_keeps_failing_leaves_best_peer_up(net, failure):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery=select_delivery_config(response_timeout="1s"))
    topology.deliver()
    backup.default = mock_behavior.send_error()
    topology.france.default = lambda request: (
        failure if request.seq == "bad" else mock_behavior.send_receipt)(request)
    topology.send(seq="bad")
    topology.france.wait_for_requests(3 if failure is mock_behavior.ignore_request else 6)
    for _ in range(select_by_size(2, 10)):
        time.sleep(select_by_size(0, 2))
        topology.assert_delivered(topology.send(), topology.france)
    assert not topology.relay.find_events("peer", up=False)


@retry_if_late
def test_new_call_is_tried_at_peer_that_is_down_for_ignoring_other_calls(net):
    topology = Topology(net, delivery=select_delivery_config(response_timeout="1s"),
                        node={"acknowledge": "on-receipt"})
    topology.france.default = mock_behavior.ignore_request
    topology.france.probe_default = mock_behavior.send_receipt
    topology.send_pipelined(30)
    topology.relay.wait_for_event("peer", peer="france", up=False)
    topology.france.default = lambda request: (
        mock_behavior.send_receipt if request.seq == "good" else mock_behavior.ignore_request)(
            request)
    assert_latency_within(topology.assert_delivered(topology.send(seq="good")), 1.5)
