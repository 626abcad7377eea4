"""An error reply excludes only that peer; the AP gets an error only when no peer is left."""
import time

import pytest

from support import BERLIN, Topology, build_error, mock_behavior
from support.timing import assert_latency_within, retry_if_late


@pytest.fixture(scope="module")
def topology(module_net):
    """A Topology with three candidates for France, in order: france, second and default."""
    second = module_net.add_peer("second", countries="FR", priority=2)
    default = module_net.add_peer("default", "ASP", default="yes")
    topology = Topology(module_net, [second, default])
    topology.second, topology.default = second, default
    return topology


def count_copies(seq, *peers):
    return [len(peer.find_requests(seq)) for peer in peers]


@pytest.mark.parametrize("reason", ["noRoute", "circularRoute", "ttlExhausted", "badMessage"])
def test_error_from_first_peer_sends_call_to_second(topology, reason):
    topology.france.queue_actions(mock_behavior.send_error(reason))
    seq = topology.send()
    topology.assert_delivered(seq, topology.second)
    topology.assert_delivered(topology.send(), topology.france)
    assert count_copies(seq, topology.france, topology.second, topology.default,
                        topology.ap) == [1, 1, 0, 0]


def test_error_replies_do_not_mark_peer_down(topology):
    topology.france.queue_actions(*[mock_behavior.send_error()] * 8)
    for _ in range(8):
        topology.assert_delivered(topology.send(), topology.second)
    topology.assert_delivered(topology.send(), topology.france)
    assert not topology.relay.find_events("peer", peer="france", up=False)


def test_errors_from_all_matching_peers_send_call_to_default(topology):
    topology.france.queue_actions(mock_behavior.send_error())
    topology.second.queue_actions(mock_behavior.send_error())
    seq = topology.send()
    topology.assert_delivered(seq, topology.default)
    assert count_copies(seq, topology.france, topology.second, topology.default,
                        topology.ap) == [1, 1, 1, 0]


@retry_if_late
def test_errors_from_all_peers_post_preferred_peers_error_once(topology):
    topology.france.queue_actions(mock_behavior.send_error("badMessage"))
    topology.second.queue_actions(mock_behavior.send_error("noRoute"))
    topology.default.queue_actions(mock_behavior.send_error("circularRoute"))
    seq = topology.send()
    outcome = topology.relay.wait_for_outcome(seq)
    assert outcome["result"] == "nextHopError"
    assert_latency_within(outcome, 0)
    assert topology.ap.wait_for_message(seq).body == build_error(
        seq, topology.france.uri, "badMessage")
    topology.relay.wait_for_event("callback", msgSeq=seq, ok=True)
    topology.deliver(at=BERLIN)
    assert count_copies(seq, topology.france, topology.second, topology.default,
                        topology.ap) == [1, 1, 1, 1]


def test_redirect_sends_each_call_to_fallback(topology):
    topology.france.queue_actions(
        *[mock_behavior.send_response(302, headers={"Location": topology.default.uri})] * 7)
    for _ in range(7):
        seq = topology.send()
        topology.assert_delivered(seq, topology.second)
        assert count_copies(seq, topology.france, topology.second, topology.default) == [1, 1, 0]
    topology.assert_delivered(topology.send(), topology.france)


@pytest.mark.once
@pytest.mark.parametrize("status", [400, 413, 415, 422])
def test_second_rejection_rules_peer_out_for_that_call(topology, status):
    topology.germany.queue_actions(*[mock_behavior.send_response(status)] * 2)
    topology.default.queue_actions(mock_behavior.send_error())
    seq = topology.send(at=BERLIN)
    topology.assert_undeliverable(seq)
    assert count_copies(seq, topology.germany, topology.default) == [2, 1]
    topology.assert_delivered(topology.send(at=BERLIN), topology.germany)


def test_error_from_fallback_keeps_waiting_for_preferred_peer(net):
    second = net.add_peer("second", countries="FR", priority=2)
    topology = Topology(net, [second])
    topology.france.stop()
    second.default = mock_behavior.send_error()
    seq = topology.send()
    second.wait_for_message(seq)
    time.sleep(0.3)
    topology.france.start()
    topology.assert_delivered(seq, topology.france)
    assert count_copies(seq, second, topology.ap) == [1, 0]


@pytest.mark.once
def test_deadline_posts_preferred_peers_error_or_own_no_route(net):
    refusing = net.add_peer("refusing", countries="FR", priority=2)
    stopped_peer = net.add_peer("away", countries="DE", priority=2)
    topology = Topology(net, [refusing, stopped_peer], delivery={"deadline": "2s"})
    topology.france.stop()
    stopped_peer.stop()
    refusing.default = topology.germany.default = mock_behavior.send_error("badMessage")
    start = time.monotonic()
    best_is_down, best_refuses = topology.send(), topology.send(at=BERLIN)
    topology.assert_undeliverable(best_is_down)
    assert topology.ap.wait_for_message(best_refuses).body == build_error(
        best_refuses, topology.germany.uri, "badMessage")
    topology.relay.stop()
    assert [post.time - start > 1.9 for post in topology.ap.requests] == [True, True]


def test_after_forward_receipt_names_fallback_that_accepted(net):
    second = net.add_peer("second", countries="FR", priority=2)
    topology = Topology(net, [second], node={"acknowledge": "after-forward"})
    topology.france.queue_actions(mock_behavior.send_error())
    assert second.uri.encode() in topology.client.post(topology.build_eds(seq="call")).body
    topology.assert_delivered("call", second)
    assert not topology.ap.requests
