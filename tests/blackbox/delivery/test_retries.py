"""After the acknowledgement: retries, fallbacks, the deadline, and peer health."""
import time

import pytest

from support import (BERLIN, MADRID, Pki, Topology, assert_error, assert_forwarded, assert_received,
                     build_edr, build_eds, mock_behavior, parse_msg_seq)
from support.pki import DAY
from support.timing import LateError, retry_if_late

EDR = build_edr("any", "https://france.localhost/")
FAILURES = {
    "closed": mock_behavior.close_connection,
    "reset": mock_behavior.reset_connection,
    **{str(status): mock_behavior.send_response(status)
       for status in (400, 403, 404, 429, 500, 503)},
    "500 with an EDR": mock_behavior.send_response(500, EDR),
    "204": mock_behavior.send_raw(b"HTTP/1.1 204 No Content\r\n\r\n"),
    "empty 200": mock_behavior.send_response(200),
    "HTML": mock_behavior.send_response(200, b"<html>It works</html>"),
    "the EDS echoed": lambda request: mock_behavior.send_response(200, request.body)(request),
    "an EDR cut short": mock_behavior.send_response(200, EDR[:-10]),
    "an EDR of another namespace": mock_behavior.send_response(200, EDR.replace(b"pemea:base",
                                                                                b"other")),
    "an EDR in a comment": mock_behavior.send_response(200, b"<a><!--" + EDR + b"--></a>"),
    "not HTTP": mock_behavior.send_raw(b"\x00\xffSSH-2.0\r\n\r\n"),
    "a body cut short": mock_behavior.chain_actions(mock_behavior.send_raw(
        mock_behavior.build_response(200, EDR + b"  ")[:-1]), mock_behavior.close_connection),
    "bad chunks": mock_behavior.send_raw(
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n"),
    "endless headers": mock_behavior.send_raw(b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 100000),
    "a huge body": mock_behavior.send_response(200, b" " * (5 << 20)),
    "101": mock_behavior.send_raw(b"HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n"),
}


@pytest.mark.parametrize("name", FAILURES)
@retry_if_late
def test_failed_attempt_is_retried_on_new_connection(topology, name):
    topology.france.queue_actions(FAILURES[name])
    body = topology.build_eds()
    assert_received(topology.client.post(body))
    topology.assert_delivered(parse_msg_seq(body), topology.france)
    first, second = topology.france.find_requests(parse_msg_seq(body))
    assert_forwarded(body, second.body, topology.relay.uri)
    assert second.body == first.body
    earlier = topology.france.requests[:topology.france.requests.index(second)]
    if any(request.connection is second.connection for request in earlier):
        raise LateError("the retry used an old connection, which is right only after a slow dial")
    assert not topology.ap.find_requests(parse_msg_seq(body))


def test_receipt_is_sent_before_next_hop_responds(topology):
    gate = mock_behavior.Gate()
    topology.france.queue_actions(gate)
    seq = topology.send()
    topology.france.wait_for_message(seq)
    assert not topology.relay.find_events("message", msgSeq=seq)
    gate.release()
    topology.assert_delivered(seq)


def test_duplicate_call_is_forwarded_by_default(topology):
    body = build_eds()
    for _ in range(2):
        assert_received(topology.client.post(body))
    topology.france.wait_until(lambda: len(topology.france.find_requests(parse_msg_seq(body))) == 2)


def test_reset_after_send_counts_possible_duplicate(topology):
    before = topology.relay.get_metric("pemea_peer_possible_duplicates_total")
    topology.france.queue_actions(mock_behavior.reset_connection)
    topology.deliver()
    assert topology.relay.get_metric("pemea_peer_possible_duplicates_total") == before + 1


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_redirect_is_not_followed(topology, status):
    topology.france.queue_actions(
        mock_behavior.send_response(status, headers={"Location": topology.germany.uri}))
    seq = topology.send()
    topology.assert_undeliverable(seq)
    assert (len(topology.france.find_requests(seq)), topology.germany.find_requests(seq)) == (1, [])


def test_fallbacks_follow_priority_then_default_and_skip_other_countries(net):
    second = net.add_peer("second", countries="FR", priority=2)
    third = net.add_peer("third", countries="FR", priority=3)
    default = net.add_peer("default", "ASP", default="yes")
    topology = Topology(net, [default, third, second])
    topology.assert_delivered(topology.send(), topology.france)
    topology.france.stop()
    topology.assert_delivered(topology.send(), second)
    second.default = mock_behavior.send_response(503)
    topology.assert_delivered(topology.send(), third)
    third.default = mock_behavior.reset_connection
    topology.assert_delivered(topology.send(), default)
    assert not topology.germany.requests and not topology.ap.requests


def test_equal_priority_peers_share_load(net):
    twin = net.add_peer("twin", countries="FR")
    topology = Topology(net, [twin])
    for seq in [topology.send(callers=[f"tel:+3360000{index:04}"]) for index in range(60)]:
        topology.assert_delivered(seq)
    assert len(twin.requests) + len(topology.france.requests) == 60
    assert 12 <= len(twin.requests) <= 48


def test_response_timeout_sends_call_to_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup],
                        delivery={"response_timeout": "500ms", "connect_timeout": "1s"})
    topology.france.default = mock_behavior.ignore_request
    topology.assert_delivered(topology.send(), backup)


def test_handshake_timeout_sends_call_to_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery={"connect_timeout": "1s"})
    topology.france.stop()
    with topology.france.port.listen():
        topology.assert_delivered(topology.send(), backup)


def test_queue_behind_stalled_peer_reaches_fallback_before_deadline(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup],
                        delivery={"response_timeout": "1s", "connections": 1, "deadline": "20s"})
    topology.france.default = mock_behavior.ignore_request
    for seq in [topology.send() for _ in range(40)]:
        topology.assert_delivered(seq, backup)


def test_deadline_ends_retries_with_undeliverable(net):
    spain = net.add_peer("spain", countries="ES")
    topology = Topology(net, [spain])
    topology.shorten_deadline(response_timeout="2s")
    topology.france.default = mock_behavior.send_response(500)
    topology.germany.stop()
    spain.default = mock_behavior.ignore_request
    start = time.monotonic()
    calls = [topology.send(), topology.send(at=BERLIN), topology.send(at=MADRID)]
    without_callback = topology.send(at=BERLIN, on_error=None)
    topology.assert_undeliverable(calls[0])
    assert time.monotonic() - start > 0.7
    for seq in calls:
        topology.assert_undeliverable(seq)
        assert topology.relay.wait_for_outcome(seq)["cause"]
    assert topology.relay.wait_for_outcome(calls[2])["latency_ms"] < 15000, \
        "the deadline was not applied"
    assert topology.relay.wait_for_outcome(without_callback)["result"] == "undeliverable"
    assert len(topology.france.requests) < 20


def test_calls_for_only_peer_wait_while_it_is_down(net):
    topology = Topology(net, delivery={"probe_interval": "0"})
    topology.france.stop()
    calls = [topology.send() for _ in range(10)]
    topology.relay.wait_for_event("peer", peer="france", up=False)
    calls.append(topology.send())
    topology.deliver(at=BERLIN)
    topology.france.start()
    for seq in calls:
        topology.assert_delivered(seq, topology.france)


@pytest.mark.threads
def test_probes_mark_peer_down_and_up_again(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery={"probe_interval": "100ms"}, node={"workers": 2})
    topology.france.stop()
    topology.relay.wait_for_event("peer", peer="france", up=False)
    body = topology.build_eds()
    assert_received(topology.client.post(body), backup)
    assert topology.assert_delivered(parse_msg_seq(body), backup)["attempts"] == 1

    since = len(topology.relay.events)
    topology.france.start()
    topology.relay.wait_for_event("peer", since, peer="france", up=True)
    assert not topology.france.requests
    topology.assert_delivered(topology.send(), topology.france)


def test_stalled_peer_does_not_delay_other_peers(net):
    topology = Topology(net, delivery={"connections": 2})
    topology.france.default = gate = mock_behavior.Gate()
    waiting = [topology.send() for _ in range(20)]
    topology.deliver(at=BERLIN)
    assert len(topology.relay.find_events("message")) == 1
    assert len(topology.france.wait_for_requests(2)) == 2
    gate.release()
    for seq in waiting:
        topology.assert_delivered(seq)


def test_server_with_invalid_identity_gets_no_message(net, pki):
    revoked = pki.issue("p3.localhost")
    credentials = [pki.get_credential("germany.localhost"),
                   Pki(pki.directory).issue("p1.localhost"),
                   pki.issue("p2.localhost", starts=-2 * DAY, expires=-DAY), revoked]
    forged_peers = [net.add_peer(f"p{n}", credential=credential, countries="ES")
                    for n, credential in enumerate(credentials)]
    unlisted = net.add_peer("unlisted", countries="ES", listed=False)
    genuine = net.add_peer("genuine", countries="ES", priority=2)
    topology = Topology(net, [*forged_peers, unlisted, genuine],
                        tls={"crl": pki.create_crl(revoked)})
    topology.assert_delivered(topology.send(at=MADRID), genuine)
    assert not [forged.name for forged in forged_peers if forged.requests]
    assert not unlisted.accepted


def test_call_matching_only_unlisted_peer_returns_no_route(net):
    topology = Topology(net, [net.add_peer("spain", countries="ES", listed=False)])
    assert_error(topology.client.post(topology.build_eds(at=MADRID)), "noRoute")
