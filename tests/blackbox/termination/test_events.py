"""A PSAP's queue, in the local store and in Redis: events, ids, acknowledgements, pull groups."""
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import (BERLIN, MADRID, Redis, assert_received, build_eds, parse_msg_seq,
                     select_by_size, wait_until)
from support.endpoints import PullPsp, format_timestamp
from support.upgrade import store_calls

NUMBER = "+33655501234"


@pytest.fixture(params=["local", pytest.param("redis", marks=pytest.mark.once)])
def records(request, net):
    return {"redis": Redis(net).port} if request.param == "redis" else {}


def summarize_events(page):
    return [(event["type"], event["msg_seq"]) for event in page["events"]]


def acknowledge_call(psp, call_id, psap="paris"):
    return psp.get_client(psap).post(b"", path=f"/pemea/calls/{call_id}/ack").status


def test_events_report_each_change_of_a_call(net, records):
    psp = PullPsp(net, workers=2, **records)
    start = psp.read_events()
    assert start["events"] == []
    assert_received(psp.post_call("tel:" + NUMBER, seq="first"))
    assert_received(psp.post_call("tel:" + NUMBER, seq="second"))
    assert_received(psp.post_call("tel:+4915100000001", seq="abroad", at=BERLIN))
    page = psp.read_events(start["cursor"])
    assert summarize_events(page) == [("stored", "first"), ("stored", "second"),
                                      ("superseded", "first")]
    assert page == psp.read_events(start["cursor"])
    assert {event["caller"] for event in page["events"]} == {"tel:" + NUMBER}

    call_id, paris = page["events"][1]["id"], psp.get_client("paris")
    assert parse_msg_seq(paris.get(f"/pemea/calls/{call_id}").body) == "second"
    assert json.loads(paris.get(f"/pemea/calls/{call_id}?format=json").body)["id"] == call_id
    assert not psp.list_waiting()["second"]["pulled"]
    assert [acknowledge_call(psp, call_id) for _ in range(2)] == [204, 204]
    page = psp.read_events(page["cursor"])
    assert summarize_events(page) == [("pulled", "second")]
    for cursor in (None, "1", "no-cursor", "9" * 15 + "0"):
        assert summarize_events(psp.read_events(cursor)) == [("stored", "first")]

    expiry = f"<bp:retention-expiry>{format_timestamp(1)}</bp:retention-expiry>"
    assert_received(psp.post_call("tel:+33655509876", seq="brief", rules=expiry))
    psp.relay.wait_for_event("expired", msgSeq="brief")
    page = psp.read_events(page["cursor"])
    assert summarize_events(page) == [("stored", "brief"), ("expired", "brief")]
    assert "6555098" not in json.dumps(page)

    psp.relay.wait_for_event("pull", psap="paris.localhost", result="found", id=call_id)
    psp.relay.wait_for_event("ack", psap="paris.localhost", result="found", msgSeq="second")
    psp.relay.wait_for_event("events", psap="paris.localhost", result="listed", events=3)
    assert "65550" not in b"".join(psp.relay.output).decode()


def test_invalid_or_foreign_request_is_refused(net):
    psp = PullPsp(net)
    assert_received(psp.post_call("tel:" + NUMBER, seq="own"))
    call_id, paris = psp.list_waiting()["own"]["id"], psp.get_client("paris")
    assert [paris.get("/pemea/calls/" + path).status for path in (
        "0" * 32, call_id[:-1], f"{call_id}?format=csv", f"{call_id}/ack", "events?wait=soon",
        f"{call_id}/acknowledge")] == [404, 404, 400, 405, 400, 404]
    assert psp.get_client("berlin").get(f"/pemea/calls/{call_id}").status == 404
    assert acknowledge_call(psp, call_id, "berlin") == 404
    for path in ("events", call_id):
        assert net.connect_client(psp.relay, "origin").get("/pemea/calls/" + path).status == 403
    assert not psp.list_waiting()["own"]["pulled"]


@pytest.mark.threads
def test_long_poll_returns_at_first_event_or_at_stop(net, records):
    psp = PullPsp(net, workers=2, **records)
    reader = PullPsp(net, **records) if records else psp  # with Redis, another node
    cursor = psp.read_events()["cursor"]
    paris = net.connect_client(reader.relay, "paris")

    def start_long_poll(cursor):
        paris.send(paris.compose(method="GET", path=f"/pemea/calls/events?after={cursor}&wait=60"))
        time.sleep(0.1)
    start_long_poll(cursor)
    assert_received(psp.post_call("tel:" + NUMBER, seq="awaited"))
    page = json.loads(paris.read().body)
    assert summarize_events(page) == [("stored", "awaited")]
    start_long_poll(page["cursor"])
    reader.close_connections()
    reader.relay.stop()
    assert json.loads(paris.read().body) == {"events": [], "cursor": page["cursor"]}


@pytest.mark.once
def test_pages_of_events_omit_no_call(net, records):
    psp = PullPsp(net, **records)
    stored = store_calls(psp, 1100)
    first = psp.read_events()
    assert len(first["events"]) == 1000
    assert acknowledge_call(psp, first["events"][0]["id"]) == 204
    assert_received(psp.post_call("tel:" + NUMBER, seq="meanwhile"))
    second = psp.read_events(first["cursor"])
    events = summarize_events(first) + summarize_events(second)
    assert sorted(events[:1100]) == [("stored", seq) for seq in stored]
    assert events[1100:] == [("pulled", events[0][1]), ("stored", "meanwhile")]
    assert psp.read_events(second["cursor"])["events"] == []
    assert list(psp.list_waiting()) == [seq for kind, seq in reversed(events) if kind == "stored"]


@pytest.mark.once
def test_new_calls_are_stored_while_many_pollers_list(net, records):
    psp = PullPsp(net, **records, memory="1G")
    stored = store_calls(psp, select_by_size(600, 50_000))
    done = threading.Event()

    def poll_until_done(client):
        while not done.is_set():
            assert client.get("/pemea/calls/waiting").body.count(b'"id"') >= len(stored)
    clients = [net.connect_client(psp.relay, "paris") for _ in range(select_by_size(10, 100))]
    with ThreadPoolExecutor(len(clients)) as pool:
        polls = pool.map(poll_until_done, clients)
        try:
            wait_until(lambda: psp.relay.find_events("waiting"))
            for count in range(10):
                number = f"+491510000{count:04}"
                assert_received(psp.post_call("tel:" + number, seq=number, at=BERLIN))
                assert number in psp.list_waiting("berlin")
        finally:
            done.set()
        list(polls)


@pytest.mark.once
def test_pull_by_number_leaves_none_of_300_messages_outstanding(net, records):
    psp = PullPsp(net, **records)
    client = psp.get_client("origin")
    client.send(b"".join(client.compose(build_eds(seq=f"update-{index}", callers=["tel:" + NUMBER]))
                         for index in range(300)))
    assert all(b"emergencyDataReceived" in client.read().body for _ in range(300))
    call = psp.pull_json(NUMBER)
    assert (call["msg_seq"], len(call["earlier"])) == ("update-299", 255)
    assert psp.read_events()["events"] == []


@pytest.mark.once
def test_pull_by_disconnected_psap_leaves_call_outstanding(net):
    psp = PullPsp(net)
    assert_received(psp.post_call("tel:" + NUMBER, seq="unread"))
    assert psp.pull_msg_seq("+33600000001") == 404
    paris = psp.get_client("paris")
    with psp.relay.suspend_process():
        paris.send(paris.compose(method="GET", path="/pemea/calls?number=" + NUMBER))
        psp.close_connections()
    psp.relay.wait_for_event("pull", result="found")
    assert summarize_events(psp.read_events()) == [("stored", "unread")]


def test_pull_group_shares_calls_by_number_and_id_only(net, records):
    madrid = net.add_peer("madrid", "PSAP", countries="ES", delivery="pull")
    psp = PullPsp(net, start=False, peers=[madrid], **records)
    psp.paris.rules["pull_group"] = psp.berlin.rules["pull_group"] = "rhine"
    psp.relay.start()
    assert_received(psp.post_call("tel:" + NUMBER, seq="border"))
    assert_received(psp.post_call("tel:+34600000001", seq="outside", at=MADRID))
    assert not psp.list_waiting("berlin") and not psp.read_events(psap="berlin")["events"]
    assert (psp.pull_msg_seq(NUMBER, "madrid"), psp.pull_msg_seq("+34600000001")) == (404, 404)
    call_id = psp.list_waiting()["border"]["id"]
    assert psp.get_client("berlin").get(f"/pemea/calls/{call_id}").status == 200
    assert psp.pull_msg_seq("0" + NUMBER[3:], "berlin") == "border"
    assert psp.list_waiting()["border"]["pulled"]
    psp.relay.wait_for_event("pull", psap="berlin.localhost", heldFor="paris.localhost")

    assert_received(psp.post_call("tel:+33600000002", seq="unshown", hops=["https://b.localhost/"]))
    assert_received(psp.post_call("tel:+33600000002", seq="shown", at=BERLIN))
    assert psp.pull_msg_seq("+33600000002", "berlin") == "shown"
    assert summarize_events(psp.read_events()) == [("stored", "unshown")]

    assert_received(psp.post_call("tel:+49" + NUMBER[3:], seq="namesake", at=BERLIN))
    refusal = psp.pull_call("0" + NUMBER[3:])
    assert refusal.status == 409 and b"country code" in refusal.body
