"""`pemea ctl calls` and the page's search list the calls that are queued or unpulled."""
import json
import re

import pytest

from support import BERLIN, Redis, Topology, assert_received, build_eds, mock_behavior, wait_until
from support.endpoints import PullPsp

NUMBER = "+33612345678"


def list_calls(relay):
    return json.loads(relay.run_ctl("calls", "--json"))["calls"]


def search_calls(relay, seq):
    return json.loads(relay.get_admin_page(f"/page/search?msgSeq={seq}")[1])


@pytest.mark.threads
def test_queued_calls_of_all_workers_are_listed_oldest_first(net):
    topology = Topology(net, node={"workers": 3})
    relay = topology.relay
    assert list_calls(relay) == []
    topology.france.default = gate = mock_behavior.Gate()
    topology.germany.stop()
    topology.france.wait_for_message(topology.send(topology.connect(), seq="sent"))
    topology.send(topology.connect(), seq="refused&#155;", at=BERLIN)
    wait_until(lambda: relay.get_metric("pemea_peer_failures_total"), "a failed attempt")
    sent, refused = list_calls(relay)
    assert sent.pop("age") > refused["age"] >= 0
    assert sent == {"msgSeq": "sent", "sender": "origin.localhost", "peer": "france",
                    "state": "queued", "cause": "it was sent, and has no response yet"}
    assert (refused["msgSeq"], refused["peer"]) == ("refused\x9b", "germany")
    assert re.fullmatch(r"MSGSEQ +PEER +AGE +STATE +CAUSE\nsent +france +[\d.]+s  queued  it.*\n"
                        r"refused� +germany .*\n", relay.run_ctl("calls"))
    assert [call["peer"] for call in search_calls(relay, "refused")["calls"]] == ["germany"]
    gate.release()
    topology.germany.start()
    wait_until(lambda: list_calls(relay) == [], "both calls to be delivered")


@pytest.mark.parametrize("uses_redis", [False, pytest.param(True, marks=pytest.mark.once)])
def test_stored_calls_are_listed_across_a_restart_until_pulled(net, uses_redis):
    psp = PullPsp(net, **({"redis": Redis(net).port} if uses_redis else {}))
    relay, client = psp.relay, psp.get_client("origin")
    assert_received(client.post(build_eds("call-1", callers=[f"tel:{NUMBER}"])))
    others = [f"call-1{number:03}" for number in range(300)]  # more than one page of the store
    for first in range(0, len(others), 50):
        client.send(b"".join(client.compose(build_eds(seq, callers=[], at=BERLIN))
                             for seq in others[first:first + 50]))
        assert all(client.read().status == 200 for _ in range(50))
    psp.close_connections()
    relay.kill()
    calls = list_calls(relay.start())
    assert sorted((call["msgSeq"], call["peer"], call["state"]) for call in calls) == [
        ("call-1", "paris", "stored"), *((seq, "berlin", "stored") for seq in others)]
    assert NUMBER[1:] not in json.dumps(calls)
    assert [call["msgSeq"] for call in search_calls(relay, "call-1")["calls"]] == [
        "call-1", *others[:20]]
    assert psp.pull_msg_seq(NUMBER) == "call-1"
    wait_until(lambda: len(list_calls(relay)) == len(others), "the pulled call to leave the list")


@pytest.mark.once
def test_list_without_redis_is_reported_as_incomplete(net):
    redis = Redis(net)
    relay = PullPsp(net, redis=redis.port).relay
    redis.stop()
    assert "pemea ctl: the list is incomplete: " in relay.run_ctl("calls", status=1)
    assert search_calls(relay, "any")["incomplete"]
    redis.start()
