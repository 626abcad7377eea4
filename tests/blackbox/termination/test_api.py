"""The JSON form, relayed capabilities, errors and metrics. Every response is validated."""
import json
import time

import jsonschema
import pytest
from support import (MADRID, Redis, assert_received, build_civic_address, build_eds,
                     get_shared_path, mock_behavior, wait_until)
from support.assertions import parse_xml
from support.endpoints import (DATA, SUBSCRIBER, PullPsp, ToolProcess, build_data_blocks,
                               build_data_reference, build_offer, parse_capability_post)
from support.openapi import load_document, send_api_request

NUMBER = "tel:+33655501234"
METRES = 'uom="urn:ogc:def:uom:EPSG::9001"'
SPACE = 'srsName="urn:ogc:def:crs:EPSG::4979"'


@pytest.fixture(params=["local", pytest.param("redis", marks=pytest.mark.once)])
def psp(request, net):
    records = {"redis": Redis(net).port} if request.param == "redis" else {}
    psp = PullPsp(net, start=False, workers=2, **records)
    psp.paris.rules["capabilities"] = "RTT IM Video Location_Update Discovery"
    psp.relay.start()
    return psp


def send_request(psp, path, method="GET", psap="paris", **options):
    return send_api_request(psp.get_client(psap), method, path, **options)


def store_call(psp, seq, **options):
    """Stores a call, and returns its id."""
    assert_received(psp.post_call(NUMBER, seq=seq, **options))
    calls = send_request(psp, "calls/waiting").content["calls"]
    return next(call["id"] for call in calls if call["msg_seq"] == seq)


def read_call(psp, seq, **options):
    return send_request(psp, "calls/" + store_call(psp, seq, **options)).content


def test_json_has_height_and_parameters_of_each_shape(psp):
    ring = [[48.85, 2.35, 30], [48.86, 2.35, 30], [48.86, 2.36, 30], [48.85, 2.35, 30]]
    numbers = " ".join(str(number) for point in ring for number in point)
    shapes = [
        (f"<gml:Point {SPACE}><gml:pos>48.85 2.35 -12.5</gml:pos></gml:Point>",
         -12.5, {"points": [[48.85, 2.35, -12.5]]}),
        ('<gs:Ellipse srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><gml:pos>2.35 48.85</gml:pos>'
         '<gs:semiMajorAxis uom="urn:ogc:def:uom:EPSG::9036">1,5</gs:semiMajorAxis>'
         f"<gs:semiMinorAxis {METRES}>20</gs:semiMinorAxis>"
         '<gs:orientation uom="urn:ogc:def:uom:EPSG::9102">43.2</gs:orientation></gs:Ellipse>',
         None, {"points": [[48.85, 2.35]], "semiMajorAxis": 1500, "semiMinorAxis": 20,
                "orientation": 43.2}),
        (f"<gs:Prism {SPACE}><gs:base><gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>"
         f"{numbers}</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon></gs:base>"
         f"<gs:height {METRES}>2.4</gs:height></gs:Prism>", 30, {"points": ring, "height": 2.4}),
        (f"<gml:Polygon {SPACE}><gml:exterior><gml:LinearRing><gml:posList>"
         f"{numbers.replace(' 30', '')}</gml:posList>"
         "</gml:LinearRing></gml:exterior></gml:Polygon>",
         None, {"points": [point[:2] for point in ring]}),
        (build_civic_address("FR"), None, None)]
    for index, (shape, altitude, geometry) in enumerate(shapes):
        location = read_call(psp, f"shape-{index}", location=shape)["location"]
        assert (location["altitude"], location["geometry"]) == (altitude, geometry)


def test_json_keeps_grouped_properties_address_details_and_extensions(psp):
    card = SUBSCRIBER.replace("</vcard>", (
        '<group name="a"><tel><uri>tel:+33100000001</uri></tel><note><text>Asthma</text></note>'
        "<adr><ext>Flat 4</ext><street>1 Rue A</street></adr></group>"
        "<adr><street>2 Rue B</street></adr><nickname><text>T</text></nickname></vcard>"))
    device = (f'<emergencyCallData.DeviceInfo xmlns="{DATA.lower()}:DeviceInfo">'
              '<device xmlns="urn:ietf:params:xml:ns:geopriv:held:id"><imsi>00101</imsi>'
              "<imei>00000000000002</imei></device></emergencyCallData.DeviceInfo>")
    address = build_civic_address("FR", UNIT="4").replace("</ca:civicAddress>", (
        '<MP xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr:ext">12.5</MP>'
        "<x:country>Door code</x:country></ca:civicAddress>"))
    call = read_call(psp, "whole", location=address,
                     provided_by=device + build_data_blocks(subscriber=card),
                     extension="<x:tag>urn:service:sos.fire</x:tag>"
                               "<x:medical><x:note>a &amp; b</x:note></x:medical>")
    subscriber = call["subscribers"][0]
    assert (subscriber["note"], subscriber["phones"][0]["uri"], subscriber["address"]) == (
        "Asthma", "tel:+33100000001", {"flat": "Flat 4", "street": "1 Rue A"})
    assert call["location"]["civic"] == {"country": "FR", "UNIT": "4", "MP": "12.5"}
    assert (call["imei"], call["devices"][0]["imsi"], call["service"]) == (
        "00000000000002", "00101", "fire")
    elements = [parse_xml(extension["xml"].encode()) for extension in call["extensions"]]
    assert [element.tag for element in elements] == [
        "{%(namespace)s}%(name)s" % extension for extension in call["extensions"]]
    assert ["".join(element.itertext()) for element in elements] == [
        "Door code", "2 Rue B", "T", "urn:service:sos.fire", "a & b"]

    call = read_call(psp, "many", extension="<x:a/>" * 3000)
    assert (len(call["extensions"]), call["extensions_truncated"]) == (1024, True)


@pytest.mark.once
def test_shared_cases_give_each_location_its_own_details(psp):
    def read_case(name):
        body = get_shared_path(f"cases/{name}.xml").read_bytes()
        assert_received(psp.get_client("origin").post(body), valid=False)
        call = send_request(psp, "calls/" + psp.read_events()["events"][-1]["id"]).content
        return call["position_trusted"], [
            (location["lat"], location["radius"], location["method"], location["timestamp"])
            for location in [call["location"], *call["other_locations"]]]

    noon = "2026-01-01T12:00:00.000Z"
    assert read_case("json-old-fix-shown-as-fresh") == (
        False, [(48.8566, 900, "Cell", noon), (45.76, None, "GNSS", "2025-12-31T09:00:00.000Z")])
    assert read_case("json-two-circles") == (
        True, [(48.8566, 8, "GNSS", noon), (48.85, 3000, "Cell", noon)])


def test_user_data_in_json_is_handed_on(psp):
    user_data = {"name": "<T\u00e9st> &#1;\0", "iccid": 89330123456789012345,
                 "home": [48.856612345678904, {"user_data": None}]}
    psp.ap.default = mock_behavior.send_response(200, json.dumps(user_data, indent=1).encode(),
                                                 {"Content-Type": "application/json"})
    call_id = store_call(psp, "json", provided_by="".join(
        build_data_reference(psp.ap.get_url(path)) for path in ("/user", "/again")))
    call = send_request(psp, f"calls/{call_id}?fetch=subscriber").content
    assert (call["subscribers"], call["fetch_errors"]) == ([{"user_data": user_data}] * 2, {})
    assert "application/json" in psp.ap.requests[0].headers["accept"]


@pytest.mark.threads
def test_only_usable_capabilities_are_agreed_and_each_is_relayed(net, psp):
    unlisted = net.add_peer("unlisted", "AP", listed=False)
    offers = (build_offer("RTT", uri=psp.ap.get_url("/rtt?key=secret-key"))
              + build_offer("IM", uri="wss://ap.localhost/im")
              + build_offer("Video", uri=unlisted.uri)
              + build_offer("Location_Update", "MLP_3.2", psp.ap.get_url("/mlp"))
              + build_offer("Location_Update", "HELD", psp.ap.get_url("/held")))
    path = "calls/%s/capabilities/" % store_call(psp, "text", information=offers,
                                                 on_cap=psp.ap.get_url("/cap"))
    assert parse_capability_post(psp.ap.wait_for_requests()[0].body) == [
        "RTT", "Location_Update", "Location_Update"]

    psp.ap.queue_actions(mock_behavior.send_response(201, b"secret-\0reply", {
        "Content-Type": "text/t140", "Set-Cookie": "a=b"}))
    response = send_request(psp, path + "rtt", "POST", body=b"secret-text",
                            headers={"Content-Type": "text/plain", "Accept": "text/*"})
    assert (response.status, response.headers["content-type"], response.body) == (
        201, "text/t140", b"secret-\0reply")
    assert "set-cookie" not in response.headers
    request = psp.ap.requests[-1]
    assert (request.method, request.path, request.body, request.headers["content-type"],
            request.headers["accept"]) == (
        "POST", "/rtt?key=secret-key", b"secret-text", "text/plain", "text/*")
    send_request(psp, path + "Location_Update", "POST", body=b"x", headers={"Content-Type": None})
    send_request(psp, path + "Location_Update%3AHELD")
    assert [(request.method, request.path, request.body) for request in psp.ap.requests[-2:]] == [
        ("POST", "/mlp", b"x"), ("GET", "/held", b"")]

    psp.ap.queue_actions(mock_behavior.send_response(302, b"", {"Location": unlisted.uri}),
                         mock_behavior.send_response(500),
                         mock_behavior.send_response(200, b"x" * (1 << 21)))
    assert [send_request(psp, path + name).status for name in (
        "RTT", "RTT", "RTT", "IM", "Video", "Web")] == [302, 500, 502, 502, 502, 404]
    assert send_request(psp, path + "RTT", psap="berlin").status == 404
    assert (unlisted.accepted, len(psp.ap.requests)) == (0, 7)
    psp.relay.wait_for_event("capability", psap="paris.localhost", msgSeq="text", status=201)
    psp.stop()
    assert b"secret" not in b"".join(psp.relay.output)


def test_psap_that_only_gets_pushes_uses_capabilities_by_id_of_push(net, psp):
    madrid = net.add_peer("madrid", "PSAP", countries="ES", capabilities="RTT IM")
    psp.relay.peers.append(madrid)
    psp.relay.reload()
    assert_received(psp.post_call(
        NUMBER, seq="pushed", at=MADRID, on_cap=psp.ap.get_url("/cap"),
        information=build_offer("RTT", uri=psp.ap.get_url("/rtt")) + build_offer("IM", uri="im:a")))
    assert parse_capability_post(psp.ap.wait_for_requests()[0].body) == ["RTT"]
    path = "calls/" + madrid.wait_for_message("pushed").headers["pemea-call-id"]
    wait_until(lambda: "pemea-origin" in send_request(
        psp, path + "/capabilities/RTT", "POST", "madrid", body=b"hello").headers, "the offers")
    assert (psp.ap.requests[-1].path, psp.ap.requests[-1].body) == ("/rtt", b"hello")
    own_path = "calls/" + store_call(psp, "stored", information=build_offer("RTT", uri=psp.ap.uri))
    assert [send_request(psp, target, psap=psap).status for psap, target in [
        ("paris", path), ("paris", path + "/capabilities/RTT"),
        ("madrid", own_path + "/capabilities/RTT"), ("madrid", path)]] == [404, 404, 404, 403]
    psp.close_connections()
    madrid.rules["delivery"] = "pull"
    psp.relay.reload()
    assert (send_request(psp, path, psap="madrid").status, psp.list_waiting("madrid")) == (404, {})


@pytest.mark.once
def test_http_410_to_post_recovered_after_crash_ends_call_and_erases_discovery(net):
    psp = PullPsp(net)
    psp.ap.stop()
    store_call(psp, "real", on_cap=psp.ap.uri)
    store_call(psp, "discovery", on_cap=psp.ap.uri, information=build_offer("Discovery", "Future"))
    database = psp.relay.store_directory / "data.mdb"
    wait_until(lambda: all(b'"discovery":' + value in database.read_bytes()
                           for value in (b"true", b"false")), "both posts to be spooled")
    psp.relay.kill()
    psp.close_connections()
    psp.ap.default = mock_behavior.send_response(410)
    psp.ap.start()
    psp.relay.start()
    wait_until(lambda: {seq: call.get("ended") for seq, call in psp.list_waiting().items()} == {
        "real": True}, "the calls to end")


@pytest.mark.once
def test_capability_request_to_silent_ap_returns_504(net):
    psp = PullPsp(net)
    psp.ap.default = mock_behavior.ignore_request
    call_id = store_call(psp, "silent", information=build_offer("IM", uri=psp.ap.uri))
    assert send_request(psp, f"calls/{call_id}/capabilities/IM").content["status"] == 504


def test_http_410_erases_discovery_of_any_protocol_and_ends_call(psp):
    options = {"on_cap": psp.ap.get_url("/cap")}
    discovery = build_offer("IM") + build_offer("Discovery", "Future")
    cursor = psp.read_events()["cursor"]
    store_call(psp, "not-gone", information=discovery, **options)
    assert parse_capability_post(psp.ap.wait_for_requests()[0].body) == ["IM"]
    psp.ap.default = mock_behavior.send_response(410)
    paths = [store_call(psp, "posted", **options),
             store_call(psp, "fetched", provided_by=build_data_reference(psp.ap.uri))
             + "?fetch=subscriber",
             store_call(psp, "relayed", information=build_offer("IM", uri=psp.ap.uri))
             + "/capabilities/IM"]
    assert [send_request(psp, "calls/" + path).status for path in paths] == [200, 200, 410]
    assert_received(psp.post_call(NUMBER, seq="gone", information=discovery, **options))
    wait_until(lambda: {seq: call.get("ended") for seq, call in psp.list_waiting().items()} == {
        "not-gone": None, "posted": True, "fetched": True, "relayed": True}, "the calls to end")
    events = send_request(psp, f"calls/events?after={cursor}").content["events"]
    assert {kind: {event["msg_seq"] for event in events if event["type"] == kind}
            for kind in ("ended", "superseded")} == {
        "ended": {"posted", "fetched", "relayed", "gone"}, "superseded": {"posted", "fetched"}}
    call = send_request(psp, "calls?number=" + NUMBER).content
    assert (call["msg_seq"], call["ended"]) == ("relayed", True)


def test_capabilities_are_agreed_only_while_psap_or_fallback_is_reachable(net):
    spare = net.add_peer("spare", "PSAP", countries="FR", priority=9, enabled="no")
    psp = PullPsp(net, start=False, peers=[spare])
    psp.paris.rules["pull_timeout"] = "200ms"
    psp.relay.start()

    def discover_capabilities():
        count = len(psp.ap.requests)
        assert_received(psp.post_call(NUMBER, on_cap=psp.ap.uri,
                                      information=build_offer("IM") + build_offer("Discovery")))
        return parse_capability_post(psp.ap.wait_for_requests(count + 1)[-1].body)

    assert discover_capabilities() == ["IM", "Discovery"]
    psp.read_events()
    psp.relay.wait_for_event("polling", up=False)
    assert discover_capabilities() == ["Discovery"]
    assert psp.relay.get_peer_health(psp.paris)["up"] is False
    spare.rules["enabled"] = "yes"
    psp.relay.reload()
    assert discover_capabilities() == ["IM", "Discovery"]


def test_errors_are_problem_json_only_for_client_that_asks_for_json(net):
    psp = PullPsp(net)
    for path, status in ("calls", 400), ("calls/events?wait=x", 400), ("calls/" + "0" * 32, 404):
        assert send_request(psp, path).content["status"] == status
        text = send_request(psp, path, headers={"Accept": "*/*"})
        assert text.headers["content-type"].startswith("text/plain")
    assert send_request(psp, "calls?number=1&format=json", headers={"Accept": None}).content[
        "status"] == 404
    assert send_request(psp, "calls/waiting", psap="origin").content["status"] == 403
    client = psp.get_client("paris")
    response = client.exchange(client.compose(b"", {"Accept": "application/problem+json"}, "PUT",
                                              "/pemea/calls/1/capabilities/IM"))
    assert (json.loads(response.body)["status"], response.headers["allow"]) == (405, "GET, POST")


@pytest.mark.once
def test_each_schema_of_openapi_document_is_valid():
    for schema in load_document()["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)


def test_metrics_give_unpulled_calls_their_age_and_last_request(psp):
    def get_metric(name, peer="paris"):
        return psp.relay.get_metric("pemea_peer_" + name, peer=peer)

    start_time = time.time()
    for seq, number in ("older", NUMBER), ("newer", NUMBER), ("other", "tel:+33655509876"):
        assert_received(psp.post_call(number, seq=seq))
    wait_until(lambda: get_metric("unpulled_calls") == 3 and get_metric("unpulled_age_seconds"))
    assert 0 < get_metric("unpulled_age_seconds") <= time.time() - start_time + 0.001
    assert get_metric("last_request_timestamp_seconds") == 0
    assert get_metric("unpulled_calls", "berlin") == 0
    assert [psp.pull_msg_seq(number) for number in (NUMBER, "+33655509876")] == ["newer", "other"]
    wait_until(lambda: get_metric("unpulled_calls") == get_metric("unpulled_age_seconds") == 0)
    assert start_time - 1 <= get_metric("last_request_timestamp_seconds") <= time.time() + 1


def test_pemea_psap_takes_and_acknowledges_every_message(net):
    psp = PullPsp(net)
    for seq in "first", "second":
        assert_received(psp.get_client("origin").post(build_eds(seq=seq, callers=["anonymous"])))
    psap = ToolProcess(net, "paris", "PSAP", "psap", "--pull", psp.relay.uri, "--json",
                       "--count", 3)
    psap.wait_for_event("call", msg_seq="second")
    assert_received(psp.post_call(NUMBER, seq="third"))
    assert psap.wait() == 0
    assert sorted(event["msg_seq"] for event in psap.find_events("call")) == [
        "first", "second", "third"]
    assert psp.read_events()["events"] == []
