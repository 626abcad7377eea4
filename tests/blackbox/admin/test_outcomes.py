"""The status page's JSON: failures, outcome search, and locations with no route."""
import json
import re
from urllib.parse import quote

import pytest

from support import BERLIN, Topology, assert_error, build_eds, mock_behavior, wait_until

ROME = (41.9, 12.5)


def fetch_status(relay):
    return json.loads(relay.get_admin_page("/page/status")[1])


def search_outcomes(relay, seq):
    return json.loads(relay.get_admin_page(f"/page/search?msgSeq={quote(seq, safe='')}")[1])


def wait_for_search_result(relay, seq, **expected):
    """Waits until the search result for `seq` has the `expected` fields, and returns it."""
    def find_matches():
        result = search_outcomes(relay, seq)
        return result["exact"] and result["found"][0].items() >= expected.items() and result[
            "found"]
    found, = wait_until(find_matches, f"{seq} with {expected}")
    return found


@pytest.mark.threads
def test_failed_call_shows_tried_peers_and_error_post_state(net):
    topology = Topology(net, [net.add_peer("backup", countries="FR", priority=2)])
    gate = mock_behavior.Gate()
    relay = topology.relay
    topology.germany.default = mock_behavior.send_error()
    topology.ap.queue_actions(gate, mock_behavior.send_response(404))
    failure = wait_for_search_result(relay, topology.send(seq="told", at=BERLIN), post="pending")
    assert failure.items() >= {"result": "nextHopError", "sender": "origin.localhost"}.items()
    line = relay.wait_for_outcome("told")
    assert (failure["cause"], failure["tried"]) == (line["cause"], line["tried"])
    gate.release()
    assert wait_for_search_result(relay, "told", post="taken") == fetch_status(relay)["failed"][0]

    wait_for_search_result(relay, topology.send(at=BERLIN), post="failed",
                           postFailure="the AP answered HTTP 404")
    wait_for_search_result(relay, topology.send(at=BERLIN, on_error=None), post="unasked")
    wait_for_search_result(relay, topology.send(at=BERLIN, on_error="https://unlisted.localhost/"),
                           post="failed")
    assert_error(topology.client.post(build_eds("nowhere", at=ROME)), "noRoute")
    assert "post" not in wait_for_search_result(relay, "nowhere", answered="sender")

    topology.france.queue_actions(mock_behavior.send_error())
    saved = wait_for_search_result(relay, topology.send(seq="saved"), result="delivered",
                                   peer="backup")
    assert [each["peer"] for each in saved["tried"]] == ["france"]
    assert len(fetch_status(relay)["failed"]) == 5


@pytest.mark.once
def test_flood_keeps_failures_and_last_10000_outcomes_searchable(net):
    topology = Topology(net, node={"workers": 2})
    relay, quiet = topology.relay, topology.connect()
    assert_error(quiet.post(build_eds("lost", at=ROME)), "noRoute")
    topology.deliver(quiet, seq="forgotten")
    for _ in range(3):
        assert net.connect_client(relay, "stranger").post(build_eds()).status == 403

    def send_bad_messages(client, count):
        for first in range(0, count, 100):
            batch = range(min(100, count - first))
            client.send(client.compose(b"<") * len(batch))
            assert all(b"badMessage" in client.read().body for _ in batch)

    relay.skip_pattern = re.compile(b"badMessage")
    send_bad_messages(quiet, 100)
    topology.deliver(seq="oldest")
    send_bad_messages(topology.client, 9998)
    topology.deliver(quiet, seq="newest")
    wait_for_search_result(relay, "newest")
    wait_for_search_result(relay, "oldest", result="delivered", peer="france",
                           sender="origin.localhost")
    wait_for_search_result(relay, "lost", result="noRoute", answered="sender")
    send_bad_messages(quiet, 200)
    assert search_outcomes(relay, "forgotten") == {
        "exact": False, "more": False, "found": [], "calls": [], "incomplete": None}
    assert search_outcomes(relay, "unknown")["more"]
    lists = fetch_status(relay)
    assert [each["msgSeq"] for each in lists["failed"]] == ["lost"]
    assert len(lists["refused"]) == 100
    refusal, = lists["strangers"]
    assert refusal.items() >= {"status": 403, "times": 3, "sender": "stranger.localhost"}.items()


def test_long_msg_seq_is_truncated_but_still_matched_exactly(topology):
    stem = "é" * 40 + "+ &%"
    for suffix in "ab":
        topology.send(seq=(stem + suffix).replace("&", "&amp;"))
        assert wait_for_search_result(topology.relay, stem + suffix, cut=True)["msgSeq"] == "é" * 31
    near = search_outcomes(topology.relay, "éé")
    assert not near["exact"] and len(near["found"]) == 2
    assert not search_outcomes(topology.relay, stem + "c")["found"]
    for query in ["", "msgSeq=", "msgSeq=" + "a" * 4000]:
        assert topology.relay.get_admin_page(f"/page/search?{query}")[0] == 400


def test_disabled_psap_is_unserved_despite_default_asp(net):
    paris = net.add_peer("paris", "PSAP", countries="FR")
    relay = net.add_relay("psp", [paris, net.add_peer("onward", "ASP", default="yes")])
    assert json.loads(relay.get_admin_page("/page/route?lat=48.9&lon=2.3")[1])["candidates"] == [
        {"name": "paris", "sendsBack": False}, {"name": "onward", "sendsBack": True}]
    assert fetch_status(relay)["unserved"] == []
    relay.run_ctl("disable", "paris", "--force")
    assert fetch_status(relay)["unserved"] == [{"place": "the country FR", "peer": "paris"}]


def test_country_with_all_peers_down_or_disabled_is_unserved(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup, net.add_peer("italy", countries="IT", enabled="no")])
    relay = topology.relay

    def get_unserved_locations():
        return sorted({each["place"] for each in fetch_status(relay)["unserved"]})
    assert get_unserved_locations() == ["the country IT"]
    topology.france.stop()
    topology.deliver()
    wait_until(lambda: relay.get_peer_health(topology.france)["state"] == "down")
    assert get_unserved_locations() == ["the country IT"]
    relay.run_ctl("disable", "backup")
    assert get_unserved_locations() == ["the country FR", "the country IT"]
    relay.run_ctl("divert", "france", "germany")
    assert get_unserved_locations() == ["the country IT"]
    runs = json.loads(relay.get_admin_page("/page/tile?z=6&x=32&y=22")[1])["runs"]
    assert {runs[at + 1] for at in range(0, len(runs), 4) if runs[at + 3] == "FR"} == {1}
