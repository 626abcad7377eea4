"""Push delivery in JSON (format = json), and push combined with pull (delivery = both)."""
import json

import pytest
from support import (MADRID, PEMEA_TOOL, Redis, assert_forwarded, assert_received, build_eds,
                     build_error, mock_behavior, run_program, wait_until)
from support.endpoints import (SUBSCRIBER, PullPsp, build_data_blocks, build_data_reference,
                               build_location_response, build_offer, parse_capability_post)

NUMBER = "+34600000001"
CELL = 'xmlns="urn:ietf:params:xml:ns:geopriv:lm:cell"'


def create_spanish_psp(net, *more, records={}, **rules):
    madrid = net.add_peer("madrid", "PSAP", countries="ES", **rules)
    return PullPsp(net, peers=[madrid, *more], **records), madrid


@pytest.fixture(params=["memory", pytest.param("redis", marks=pytest.mark.once)])
def records(request, net):
    return {"redis": Redis(net).port} if request.param == "redis" else {}


def test_delivery_both_pushes_and_stores_call(net, records):
    psp, madrid = create_spanish_psp(net, records=records, delivery="both", capabilities="IM")
    sent = build_eds(seq="both", at=MADRID, callers=["tel:" + NUMBER],
                     on_cap=psp.ap.get_url("/cap"),
                     information=build_offer("IM"))
    assert_received(psp.get_client("origin").post(sent), madrid)
    assert_forwarded(sent, madrid.wait_for_message("both").body, psp.relay.uri)
    assert psp.relay.wait_for_outcome("both")["result"] == "delivered"
    wait_until(lambda: psp.list_waiting("madrid")["both"]["pushed"])
    assert psp.pull_call(NUMBER, "madrid").body == madrid.requests[0].body

    assert_received(psp.post_call(seq="nameless", at=MADRID))
    assert psp.relay.wait_for_outcome("nameless")["result"] == "delivered"
    wait_until(lambda: psp.list_waiting("madrid")["nameless"]["pushed"])
    psp.stop()
    assert [parse_capability_post(post.body) for post in psp.ap.requests] == [["IM"]]


def test_failed_push_stores_call_without_error_post(net, records):
    psp, madrid = create_spanish_psp(net, records=records, delivery="both", capabilities="IM")
    psp.relay.config["delivery"]["deadline"] = "1s"
    psp.relay.reload()
    madrid.stop()
    assert_received(psp.post_call("tel:" + NUMBER, seq="held", at=MADRID,
                                  on_cap=psp.ap.get_url("/cap"), on_error=psp.ap.get_url("/error")))
    assert wait_until(lambda: psp.list_waiting("madrid"))["held"]["pushed"] is False
    outcome = psp.relay.wait_for_outcome("held")
    assert (outcome["result"], outcome["tried"][0]["peer"]) == ("stored", "madrid")
    assert psp.pull_msg_seq(NUMBER, "madrid") == "held"
    psp.stop()
    assert [post.path for post in psp.ap.requests] == ["/cap"]


def test_delivery_to_fallback_supersedes_stored_call(net):
    spare = net.add_peer("spare", "PSAP", countries="ES", priority=2)
    psp, madrid = create_spanish_psp(net, spare, delivery="both", capabilities="IM")
    madrid.stop()
    assert_received(psp.post_call("tel:" + NUMBER, seq="a", at=MADRID,
                                  on_cap=psp.ap.get_url("/cap")))
    assert psp.relay.wait_for_outcome("a")["peer"] == "spare"
    assert psp.pull_json(NUMBER, "madrid")["superseded_by"] == "spare.localhost"
    psp.stop()
    assert not psp.ap.requests, "capabilities were posted although another PSAP has the call"


def test_full_store_does_not_block_push(net):
    psp, madrid = create_spanish_psp(net, records={"memory": "16K"}, delivery="both")
    assert_received(psp.post_call("tel:" + NUMBER, seq="big", at=MADRID, size=20_000))
    assert psp.relay.wait_for_outcome("big")["result"] == "delivered"
    assert "full" in psp.relay.wait_for_event("unheld", msgSeq="big")["cause"]


def test_json_push_accepts_any_2xx_as_receipt(net):
    psp, madrid = create_spanish_psp(net, delivery="both", format="json")
    madrid.queue_actions(mock_behavior.send_response(500), mock_behavior.send_response(204),
                         mock_behavior.send_response(201, b'{"id": 7}'),
                         mock_behavior.send_response(200, build_error("x", madrid.uri)))
    for seq in "abc":
        assert_received(psp.post_call("tel:" + NUMBER, seq=seq, at=MADRID,
                                      provided_by=build_data_blocks(),
                                      on_cap=psp.ap.get_url("/cap")), madrid)
        assert psp.relay.wait_for_outcome(seq)["result"] == "delivered"
    assert [json.loads(post.body)["msg_seq"] for post in madrid.requests] == list("aabc")
    last = madrid.requests[-1]
    assert last.headers["content-type"] == "application/json"
    pulled = psp.pull_json(NUMBER, "madrid")
    del pulled["id"], pulled["earlier"]
    assert json.loads(last.body) == pulled
    assert json.loads(last.body)["route"][-1]["node"] == psp.relay.uri

    assert_received(psp.post_call("tel:" + NUMBER, seq="asks", at=MADRID,
                                  information=build_offer("Discovery"),
                                  on_cap=psp.ap.get_url("/cap")))
    assert psp.relay.wait_for_outcome("asks")["result"] == "discovery"
    psp.ap.wait_for_requests(4)
    assert len(madrid.requests) == 4


def test_json_push_accepts_2xx_with_malformed_body(net):
    psp, madrid = create_spanish_psp(net, format="json")
    actions = [mock_behavior.send_response(202, b"\xff\0<"),
               mock_behavior.send_response(200, b"x" * 3_000_000),
               mock_behavior.send_response(200, b"no gzip", {"Content-Encoding": "gzip"}),
               mock_behavior.chain_actions(mock_behavior.send_raw(b"HTTP/1.0 200 OK\r\n\r\nok"),
                                           mock_behavior.close_connection),
               mock_behavior.chain_actions(
                   mock_behavior.send_raw(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{"),
                   mock_behavior.close_connection),
               mock_behavior.send_raw(
                   b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nno chunk\r\n"),
               mock_behavior.send_raw(b"HTTP/1.1 204\r\nContent-Length: 2\r\n\r\n")]
    madrid.queue_actions(*actions)
    for count in range(len(actions)):
        assert_received(psp.post_call("tel:" + NUMBER, seq=str(count), at=MADRID), madrid)
        assert psp.relay.wait_for_outcome(str(count))["result"] == "delivered"
    assert len(madrid.requests) == len(actions)


def test_fetch_posts_capabilities_if_psap_has_not(net):
    psp, madrid = create_spanish_psp(net, delivery="both")
    posts = []

    def require_capability_post(request):
        if request.path == "/cap":
            posts.append(parse_capability_post(request.body))
            return mock_behavior.send_receipt(request)
        body = SUBSCRIBER.encode() if request.path == "/who" else build_location_response(
            (40.5, -3.5))
        mock_behavior.send_response(*(200, body) if posts else (403,))(request)
    psp.ap.default = require_capability_post
    assert_received(psp.post_call(
        "tel:" + NUMBER, seq="a", at=MADRID, on_cap=psp.ap.get_url("/cap"),
        information=build_offer("IM") + build_offer("Location_Update", "HELD",
                                                    psp.ap.get_url("/where")),
        provided_by=build_data_reference(psp.ap.get_url("/who"))))
    psp.relay.wait_for_outcome("a")
    assert psp.pull_json(NUMBER, "madrid") and not psp.ap.requests
    for _ in range(2):
        call = psp.pull_json(NUMBER, "madrid", "subscriber,location")
        assert (call["fetch_errors"], call["languages"]) == ({}, ["nl", "en"])
        assert (call["location"]["lat"], posts) == (40.5, [["Location_Update"]])

    psp.ap.default = mock_behavior.send_response(403)
    errors = psp.pull_json(NUMBER, "madrid", "location")["fetch_errors"]
    assert errors == {"location": "the AP answered HTTP 403"}


def test_json_contains_serving_cell(net):
    psp = PullPsp(net)
    for parts, cell in [("<lac>12</lac><cid>345</cid>", {"lac": "12", "cid": "345"}),
                        ("<eucid>80936424</eucid>", {"eucid": "80936424"})]:
        serving = (f"<cellular {CELL}><observedCell><mcc>208</mcc><mnc>10</mnc><eucid>1</eucid>"
                   f"</observedCell><servingCell><mcc>208</mcc><mnc>01</mnc>{parts}</servingCell>"
                   "</cellular></EmergencyCallData.DeviceInfo>")
        assert_received(psp.post_call("tel:" + NUMBER, provided_by=build_data_blocks().replace(
            "</EmergencyCallData.DeviceInfo>", serving)))
        assert psp.pull_json(NUMBER)["network"]["cell"] == {"mcc": "208", "mnc": "01", **cell}
    body = build_eds(callers=["tel:" + NUMBER], network=("1", "2")).replace(
        b"<cell:mcc>1</cell:mcc><cell:mnc>2</cell:mnc>", b"<cell:nid>2080155555</cell:nid>")
    assert_received(psp.get_client("origin").post(body))
    assert psp.pull_json(NUMBER)["network"]["cell"] == {
        "mcc": "208", "mnc": "01", "cid": "55555", "nid": "2080155555"}


@pytest.mark.once
@pytest.mark.parametrize("kind, rules, status, expected", [
    ("PSAP", {"delivery": "pull", "capabilities": "Location_Update:HELD"}, 0, None),
    ("PSAP", {"delivery": "both", "capabilities": "location_update", "format": "json"}, 0, None),
    ("PSAP", {"capabilities": ""}, 0, None),
    ("PSAP", {"delivery": "pull", "capabilities": "Location_Update Video"}, 0, None),
    ("PSAP", {"capabilities": "Location_Update:MLP_3.2"}, 0, None),
    ("PSAP", {"delivery": "pull", "format": "json"}, 0, "no effect"),
    ("PSP", {"delivery": "both"}, 1, "only for a peer with type = PSAP"),
    ("PSP", {"format": "json"}, 1, "only for a peer with type = PSAP"),
])
def test_check_warns_of_unusable_psap_settings(net, kind, rules, status, expected):
    relay = net.add_relay("psp", [net.add_peer("centre", kind, countries="FR", **rules)],
                          start=False)
    result = run_program(PEMEA_TOOL, "check", "-c", relay.write_config())
    stderr_lines = [line for line in result.stderr.splitlines() if "certificate has" not in line
                    and "expires" not in line]
    assert result.returncode == status and len(stderr_lines) == bool(expected), result.stderr
    assert not expected or expected in stderr_lines[0]
