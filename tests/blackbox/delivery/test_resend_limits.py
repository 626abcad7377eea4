"""How many times a call is resent to one peer, and at what intervals."""
import pytest

from support import Topology, assert_received, build_eds, mock_behavior, select_delivery_config
from support.timing import assert_within, retry_if_late

UNREADABLE = {
    "empty 200": mock_behavior.send_response(200),
    "204": mock_behavior.send_raw(b"HTTP/1.1 204 No Content\r\n\r\n"),
    "HTML": mock_behavior.send_response(200, b"<html>It works</html>"),
}


@pytest.mark.parametrize("response", UNREADABLE)
def test_unreadable_receipt_limits_peer_to_two_copies(net, response):
    topology = Topology(net, delivery=select_delivery_config(deadline="5s"))
    topology.france.default = UNREADABLE[response]
    seq = topology.send()
    topology.assert_undeliverable(seq)
    assert len(topology.france.find_requests(seq)) == 2
    assert topology.relay.get_metric("pemea_peer_possible_duplicates_total", peer="france") >= 1


def test_unreadable_receipt_sends_call_to_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup])
    topology.france.default = mock_behavior.send_response(200)
    backup.queue_actions(*[mock_behavior.send_response(500)] * 2)
    seq = topology.send()
    topology.assert_delivered(seq, backup)
    assert len(topology.france.find_requests(seq)) in (1, 2)


@pytest.mark.once
@pytest.mark.parametrize("rules", [{"format": "json"}, {"receipt": "any-2xx"}], ids=str)
def test_html_page_is_no_receipt_whatever_its_content_type(net, rules):
    best = net.add_peer("best", "PSAP", countries="FR", **rules)
    backup = net.add_peer("backup", "PSAP", countries="FR", priority=2)
    relay = net.add_relay("psp", [best, backup])
    client = net.connect_client(relay)
    for page, receipt in [
        (b"<!DOCTYPE html>\n<title>Maintenance</title>", b"OK"),
        (b"\xef\xbb\xbf\r\n<!-- lb --><HTML lang=en>", b'{"note": "<html>"}'),
        (b'<?xml version="1.0"?><!doctype HTML PUBLIC "x"><html/>', b"<htmlOk/>"),
        (b"<h1>Back soon</h1>", b""),
    ]:
        for body, content_type, peer in (page, "text/plain", backup), (receipt, "text/html", best):
            best.default = mock_behavior.send_response(200, body, {"Content-Type": content_type})
            outcome = relay.wait_for_outcome(assert_received(client.post(build_eds())).seq)
            assert (outcome["result"], outcome["peer"]) == ("delivered", peer.name), body


@pytest.mark.parametrize("response", ["empty 200", "204"])
def test_receipt_any_2xx_accepts_unreadable_receipt(net, response):
    topology = Topology(net, **{"peer france": {"receipt": "any-2xx"}})
    topology.france.queue_actions(mock_behavior.send_response(500), UNREADABLE[response])
    seq = topology.deliver()
    assert len(topology.france.find_requests(seq)) == 2 and not topology.ap.requests


def get_retry_intervals(peer, seq):
    times = [request.time for request in peer.find_requests(seq)]
    return [later - earlier for earlier, later in zip(times, times[1:])]


@pytest.mark.once
def test_resets_and_error_statuses_are_retried_with_backoff(net):
    topology = Topology(net)
    topology.france.queue_actions(mock_behavior.reset_connection, mock_behavior.send_response(404),
                                  mock_behavior.send_response(500),
                                  mock_behavior.send_response(429))
    pauses = get_retry_intervals(topology.france, topology.deliver())
    assert len(pauses) == 4 and sum(pauses) > 0.4, pauses


@pytest.mark.once
@pytest.mark.parametrize("status, asked, honoured", [(429, 1, 1), (503, 3600, 2)])
@retry_if_late
def test_retry_after_is_honoured_up_to_two_seconds(net, status, asked, honoured):
    topology = Topology(net)
    topology.france.queue_actions(mock_behavior.send_response(status,
                                                              headers={"Retry-After": asked}))
    pause, = get_retry_intervals(topology.france, topology.deliver())
    assert pause > honoured - 0.05
    assert_within(pause, honoured, "the retry")


def test_retry_after_does_not_delay_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup])
    topology.france.queue_actions(mock_behavior.send_response(503, headers={"Retry-After": 2}))
    assert topology.assert_delivered(topology.send(), backup)["latency_ms"] < 2000


def test_http_403_on_resumed_session_retries_full_handshake_before_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], delivery={"probe_interval": "off"},
                        **{"peer france": {"pool": "no"}})
    topology.france.default = lambda request: (
        mock_behavior.send_response(403) if request.connection.resumed
        else mock_behavior.send_receipt)(request)
    topology.deliver()
    calls = [topology.deliver() for _ in range(5)]
    assert [request.connection.resumed
            for request in topology.france.find_requests(calls[0])] == [True, False]
    assert not backup.requests and not topology.relay.find_events("peer", up=False)
