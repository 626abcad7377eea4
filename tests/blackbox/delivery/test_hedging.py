"""Hedging: a call that a slow peer has not acknowledged is also sent to the next peer."""
import time

import pytest

from support import (BERLIN, Topology, mock_behavior, select_by_size, select_delivery_config,
                     wait_until)
from support.timing import assert_latency_within, assert_within, retry_if_late


def create_topology(net, **options):
    backup = net.add_peer("backup", countries="FR", priority=2)
    return Topology(net, [backup], **options), backup


def assert_hedged_after_one_second(topology, backup):
    """Sends a call that france's gate blocks. Returns its msgSeq once `backup` has it."""
    topology.france.probe_default = mock_behavior.send_receipt
    client, start = topology.client, time.monotonic()
    seq = topology.send(client)
    delay = backup.wait_for_message(seq).time - start
    assert delay > 0.95
    assert_within(delay, 1, "the hedge")
    return seq


@pytest.mark.once
@pytest.mark.parametrize("hedge", ["2s", "4s"])
def test_longer_hedge_fails_one_second_assertion(net, hedge):
    topology, backup = create_topology(net, delivery={"hedge": hedge})
    topology.france.default = mock_behavior.Gate()
    with pytest.raises(AssertionError, match="the hedge took"):
        assert_hedged_after_one_second(topology, backup)


@pytest.mark.threads
@retry_if_late
def test_call_without_response_is_hedged_after_one_second(net):
    topology, backup = create_topology(net, node={"workers": 2})
    topology.france.default = gate = mock_behavior.Gate()
    seq = assert_hedged_after_one_second(topology, backup)
    topology.assert_delivered(seq, backup)

    # The first attempt runs to its end, and its late receipt is not a second outcome.
    first = topology.france.wait_for_message(seq)
    gate.release()
    topology.assert_delivered(topology.send(), topology.france)
    assert not first.connection.ended
    topology.relay.stop()
    assert len(topology.relay.find_events("message", msgSeq=seq)) == 1
    assert not topology.ap.requests and not topology.relay.find_events("peer", up=False)


@pytest.mark.once
@retry_if_late
def test_first_receipt_wins_whichever_attempt_started_first(net):
    topology, backup = create_topology(net)
    topology.france.default = first = mock_behavior.Gate()
    backup.default = second = mock_behavior.Gate(mock_behavior.send_error())
    seq = topology.send()
    delay = backup.wait_for_message(seq).time - topology.france.wait_for_message(seq).time
    assert_within(delay, 1, "the hedge")
    first.release()
    topology.assert_delivered(seq, topology.france)
    second.release()
    topology.relay.stop()
    assert len(topology.relay.find_events("message")) == 1 and not topology.ap.requests


@pytest.mark.once
def test_timeout_of_losing_attempt_and_of_probe_marks_peer_down(net):
    topology, backup = create_topology(net, delivery={"response_timeout": "1.5s"})
    topology.france.default = mock_behavior.ignore_request
    assert topology.assert_delivered(topology.send(), backup)["latency_ms"] < 2000
    topology.relay.wait_for_event("peer", peer="france", up=False)


@pytest.mark.once
@retry_if_late
def test_peer_that_answers_40_percent_in_1200_ms_is_hedged_only_after_longer(net):
    topology, backup = create_topology(net, node={"acknowledge": "on-receipt"})
    slow = mock_behavior.delay_response(1.2)
    topology.france.default = lambda request: (
        slow if int(request.seq) % 5 < 2 else mock_behavior.send_receipt)(request)
    count = select_by_size(25, 500)
    for number in range(count):
        topology.send(seq=number)
        if number == 4 and count < 100:
            topology.france.wait_for_requests(5)
            time.sleep(0.5)  # the next slow calls start before the first slow reply
        time.sleep(select_by_size(0, 0.05))
    topology.assert_all_delivered([str(number) for number in range(count)])
    assert len(backup.requests) <= select_by_size(2, 0.02 * count - 1)

    topology.france.default = mock_behavior.Gate()
    start = time.monotonic()
    delay = backup.wait_for_message(topology.send()).time - start
    assert delay > 1.3
    assert_within(delay, 1.6, "the hedge")


@pytest.mark.once
def test_default_peer_gets_call_only_after_response_timeout(net):
    default = net.add_peer("default", "ASP", default="yes")
    stopped_peer = net.add_peer("away", countries="FR", priority=0)
    topology = Topology(net, [default, stopped_peer], delivery={"response_timeout": "2s"})
    stopped_peer.stop()
    topology.france.default = topology.germany.default = mock_behavior.ignore_request
    topology.france.probe_default = topology.germany.probe_default = mock_behavior.send_receipt
    client, start = topology.client, time.monotonic()
    for seq in topology.send(client), topology.send(client, at=BERLIN):
        topology.assert_delivered(seq, default)
        assert default.wait_for_message(seq).time - start > 1.9


@pytest.mark.once
@retry_if_late
def test_call_queued_for_one_second_moves_without_duplicate(net):
    topology, backup = create_topology(net, delivery={"connections": 1})
    topology.france.default = gate = mock_behavior.Gate()
    calls = topology.send_pipelined(5)
    for outcome in topology.assert_all_delivered(calls, backup):
        assert_latency_within(outcome, 1)
    gate.release()
    last = topology.send()
    topology.assert_delivered(last, topology.france)
    assert [request.seq for request in topology.france.requests] == [calls[0], last]


@pytest.mark.once
def test_burst_for_slow_peer_spills_to_idle_fallback(net):
    topology, backup = create_topology(
        net, delivery=select_delivery_config(connections=4, deadline="6s"))
    topology.france.default = mock_behavior.delay_response(select_by_size(0.5, 2))
    calls = topology.send_pipelined(select_by_size(100, 2000))
    wait_until(lambda: len(topology.relay.find_events("message")) == len(calls), "the calls to end")
    topology.assert_all_delivered(calls)
    assert topology.france.requests and backup.requests and not topology.ap.requests
