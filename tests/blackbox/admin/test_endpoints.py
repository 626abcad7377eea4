"""The admin listener: health, metrics, and the data behind the status page."""
import contextlib
import http.client
import json
import math
import re
import signal
import socket
import time

import pytest

from support import (BERLIN, PARIS, ROOT, TEST_TIMEOUT, Stream, assert_error, assert_received,
                     build_eds, mock_behavior, wait_until)

MANUAL = (ROOT / "docs/monitoring.md").read_text()


@pytest.fixture(scope="module")
def relay(module_net):
    peers = [module_net.add_peer("france", countries="FR"),
             module_net.add_peer("germany", countries="DE"),
             module_net.add_peer("onward", "ASP", default="yes")]
    return module_net.add_relay("asp", peers)


def fetch_page(relay, path, method="GET"):
    connection = http.client.HTTPConnection(relay.admin.address, relay.admin.number, TEST_TIMEOUT)
    connection.request(method, path, headers={"Connection": "close"})
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def connect_admin(relay):
    return Stream(socket.create_connection((relay.admin.address, relay.admin.number), TEST_TIMEOUT))


def test_draining_node_returns_200_for_healthz_and_503_for_readyz(net):
    france, gate = net.add_peer("france", countries="FR"), mock_behavior.Gate()
    relay = net.add_relay("asp", [france])
    assert relay.get_admin_page("/healthz") == relay.get_admin_page("/readyz") == (200, "ok\n")
    france.queue_actions(gate)
    assert_received(net.connect_client(relay).post(build_eds()))
    france.wait_for_requests()
    relay.send_signal(signal.SIGTERM)
    relay.wait_for_event("draining")
    assert relay.get_admin_page("/readyz") == (503, "draining\n")
    assert relay.get_admin_page("/healthz") == (200, "ok\n")
    assert relay.get_metric("pemea_draining") == 1
    gate.release()
    relay.wait_for_exit()


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "OPTIONS"])
def test_write_method_returns_405(relay, method):
    response = fetch_page(relay, "/metrics", method)
    assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize("path", ["/", "/metrics", "/readyz", "/page/tile?z=9&x=0&y=0"])
def test_head_request_returns_no_body(relay, path):
    with connect_admin(relay) as stream:
        stream.send(f"HEAD {path} HTTP/1.1\r\nHost: [::1]\r\nConnection: close\r\n\r\n".encode())
        assert stream.read_head().status == 200
        assert stream.read_to_end() == b""


@pytest.mark.parametrize("path, status", [
    ("/nothing", 404), ("/page/", 404), ("/page/../metrics", 404), ("/metrics?name=x", 200),
    ("/page/tile", 400), ("/page/tile?z=19&x=0&y=0", 400), ("/page/tile?z=2&x=4&y=0", 400),
    ("/page/tile?z=2&x=0&y=-1", 400), ("/page/tile?z=18&x=262143&y=262143", 200),
    ("/page/route?lat=1", 400), ("/page/route?lat=&lon=", 400), ("/page/route?lat=91&lon=0", 400),
    ("/page/route?lat=nan&lon=0", 400), ("/page/route?lat=0&lon=inf", 400),
    ("/page/route?lat=1x&lon=2", 400), (f"/page/route?lon=2&lat={'0' * 100}", 400),
    ("/page/route?lat=-90&lon=180", 200), ("/page/route?lat=0&lon=0", 200)])
def test_path_and_query_return_expected_status(relay, path, status):
    assert fetch_page(relay, path).status == status


def test_status_page_response_forbids_external_resources(relay):
    page = fetch_page(relay, "/")
    policy = dict(part.split(None, 1)
                  for part in page.headers["Content-Security-Policy"].split(";"))
    assert policy["default-src"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}
    assert page.headers["X-Content-Type-Options"] == "nosniff"
    assert page.body == (ROOT / "src/admin/page/index.html").read_bytes()


def test_mixed_traffic_increments_matching_metrics(net):
    ap, gate = net.add_peer("ap", "AP"), mock_behavior.Gate()
    france = net.add_peer("france", countries="FR")
    germany = net.add_peer("germany", countries="DE")
    relay = net.add_relay("asp", [france, germany], node={"workers": 2})
    france.queue_actions(mock_behavior.send_response(500), mock_behavior.send_receipt,
                         mock_behavior.send_error())
    germany.queue_actions(gate)
    wait_until(lambda: relay.get_metric("pemea_peer_up") == 2)  # a call in flight defers the probe
    for seq, more in [("retried", {"ttl": 11}), ("refused", {"on_error": ap.get_url("/error")})]:
        assert_received(net.connect_client(relay).post(build_eds(seq, **more)))
        relay.wait_for_outcome(seq)
    assert_error(net.connect_client(relay).post(build_eds(ttl=1)), "ttlExhausted")
    assert net.connect_client(relay, "stranger").post(build_eds()).status == 403
    assert_received(net.connect_client(relay).post(build_eds(at=BERLIN)))
    relay.wait_for_event("callback")
    germany.wait_for_requests()

    for value, name, labels in [
            (3, "acknowledged_total", {}), (4, "outcomes_total", {}),
            (1, "outcomes_total", {"result": "ttlExhausted"}),
            (1, "outcomes_total", {"result": "forbidden"}),
            (1, "peer_outcomes_total", {"peer": "france", "result": "delivered"}),
            (1, "peer_outcomes_total", {"peer": "france", "result": "nextHopError"}),
            (3, "peer_attempts_total", {"peer": "france"}), (1, "peer_failures_total", {}),
            (1, "peer_latency_seconds_count", {"peer": "france"}),
            (1, "peer_latency_seconds_bucket", {"le": "+Inf"}),
            (1, "peer_queue_messages", {"peer": "germany"}), (2, "peer_up", {}),
            (1, "callbacks_total", {"kind": "error", "result": "ok"}),
            (4, "sender_messages_total", {"sender": "origin.localhost"}),
            (1, "sender_tolerated_faults_total", {"fault": "ttl_above_10"}),
            (5, "inbound_handshakes_total", {"result": "full"}),
            (len(net.entities), "entity_list_entries", {})]:
        wait_until(lambda: relay.get_metric("pemea_" + name, **labels) == value, f"{name} {labels}")
    assert relay.get_metric("pemea_peer_latency_seconds_sum") == pytest.approx(
        relay.wait_for_outcome("retried")["latency_ms"] / 1000)
    assert relay.get_metric("pemea_message_memory_bytes") > len(build_eds())
    wait_until(lambda: 0 < relay.get_metric("pemea_peer_queue_age_seconds",
                                            peer="germany") < TEST_TIMEOUT)
    wait_until(lambda: relay.get_metric("pemea_outbound_connections") >= 2)
    wait_until(lambda: relay.get_metric("pemea_outbound_handshakes_total", result="full") >= 3)


def test_metrics_report_certificate_expiry_entity_list_age_and_reloads(net):
    credential = net.pki.issue("asp.localhost", expires=40 * 86400)
    relay = net.add_relay("asp", [net.add_peer("france", countries="FR")], credential=credential)
    assert relay.get_metric("pemea_certificate_expiry_timestamp_seconds", use="server") == \
        pytest.approx(time.time() + 40 * 86400, abs=600)
    assert 0 <= relay.get_metric("pemea_entity_list_age_seconds") < 600
    assert relay.get_metric("pemea_config_last_reload_timestamp_seconds") == 0
    for workers, ok, generation in [("many", False, 1), (1, True, 2)]:
        relay.config["node"]["workers"] = workers
        relay.reload(ok)
        assert relay.get_metric("pemea_config_last_reload_successful") == ok
        assert relay.get_metric("pemea_config_generation") == generation
    assert relay.get_metric("pemea_config_last_reload_timestamp_seconds") == \
        pytest.approx(time.time(), abs=600)


def test_peer_name_with_quotes_is_escaped_in_metric_label(net):
    peer = net.add_peer('Côte "d\\Azur"} 1', host="nice.localhost", countries="FR")
    relay = net.add_relay("asp", [peer])
    assert_received(net.connect_client(relay).post(build_eds("call")))
    wait_until(lambda: relay.get_metric("pemea_peer_up") == 1, "the peer's health to be known")
    status, text = relay.get_admin_page("/metrics")
    assert 'pemea_peer_up{peer="Côte \\"d\\\\Azur\\"} 1"} 1\n' in text


def test_served_metrics_and_labels_match_manual(net):
    relay = net.add_relay("asp", [net.add_peer("france", countries="FR")])
    assert_received(net.connect_client(relay).post(build_eds()))
    served = re.findall(r"^# TYPE (\w+)", relay.get_admin_page("/metrics")[1], re.M)
    assert sorted(served) == sorted(set(re.findall(r"`((?:pemea|process)_\w+)`", MANUAL)))
    for name, labels, _ in relay.get_metrics():
        family = name if name in served else name.rpartition("_")[0]
        row = re.search(rf"^\|[^|]*`{family}`[^|]*\|([^|]*)\|", MANUAL, re.M)
        assert set(re.findall(r"\w+", row[1])) == set(labels) - {"le"}, name
        for label in {"result", "fault", "kind", "use"} & set(labels):
            assert f"`{labels[label]}`" in MANUAL


def test_log_events_and_fields_in_source_appear_in_manual():
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.c"))
    writers = (r"(?:log_begin|log_write_event|\w+_begin_line|recorder_write_result)\("
               r"|json_\w+\(&?(?:line|notice|fields),")
    names = set(re.findall(rf'\b(?:{writers})[^";]*"(\w+)"', source))
    assert len(names) > 50
    assert not [name for name in names if f"`{name}`" not in MANUAL.partition("## The log")[2]]


def fetch_tile_pixels(relay, z, x, y):
    runs = json.loads(fetch_page(relay, f"/page/tile?z={z}&x={x}&y={y}").body)["runs"]
    return [tuple(runs[at + 1:at + 4]) for at in range(0, len(runs), 4) for _ in range(runs[at])]


def test_tile_pixel_and_route_query_match_chosen_peer(module_net, relay):
    pixels, client = fetch_tile_pixels(relay, 4, 8, 5), module_net.connect_client(relay)
    assert len(pixels) == 256 * 256
    assert {(0, 0, "FR"), (1, 0, "DE"), (2, 1, "CH"), (2, 1, "")} <= set(pixels)
    for at in range(0, len(pixels), 1999):
        lon = (8 + (at % 256 + 0.5) / 256) / 16 * 360 - 180
        lat = math.degrees(math.atan(math.sinh(math.pi * (1 - (5 + (at // 256 + 0.5) / 256) / 8))))
        peer = relay.peers[pixels[at][0]]
        assert_received(client.post(build_eds(at=(lat, lon))), peer)
        result = json.loads(fetch_page(relay, f"/page/route?lat={lat}&lon={lon}").body)
        assert result["peer"] == peer.name and peer.name in result["text"]


def test_status_json_omits_caller_and_location(module_net, relay):
    module_net.connect_client(relay).post(build_eds("listed", at=PARIS,
                                                    callers=["tel:+32470987654"]))
    relay.wait_for_outcome("listed")
    text = wait_until(lambda: (text := relay.get_admin_page("/page/status")[1])
                      and '"listed"' in text
                      and text)
    recent, = [item for item in json.loads(text)["recent"] if item["msgSeq"] == "listed"]
    assert recent == {"msgSeq": "listed", "route": "ap.localhost asp.localhost", "peer": "france",
                      "result": "delivered", "time": pytest.approx(time.time() * 1000, abs=6e5)}
    assert "470987654" not in text and str(PARIS[0]) not in text


@pytest.mark.threads
def test_queued_tile_requests_do_not_block_readyz_reload_or_exit(net):
    relay = net.add_relay("asp", [net.add_peer("france", countries="FR")])
    streams = [net.cleanup.enter_context(connect_admin(relay)) for _ in range(40)]
    for stream in streams:
        stream.send(b"GET /page/tile?z=4&x=8&y=5 HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert relay.get_admin_page("/readyz")[0] == 200
    streams[1].reset()
    relay.reload()
    assert streams[0].read().status in (200, 503)
    relay.stop()


def test_foreign_host_header_returns_403(net):
    relay = net.add_relay("asp", node={"admin_hosts": "Status.localhost, metrics.localhost"})

    def get_status(host, path="/metrics"):
        with contextlib.closing(http.client.HTTPConnection(relay.admin.address, relay.admin.number,
                                                           timeout=TEST_TIMEOUT)) as connection:
            connection.request("GET", path, headers={"Host": host})
            return connection.getresponse().status

    for host in ("localhost", "LOCALHOST.:9100", "127.0.0.2:9100", "[::1]:9100", relay.host,
                 socket.gethostname(), "status.localhost:443", "metrics.localhost"):
        assert get_status(host) == 200, host
    for host in "foreign.localhost", "localhost.foreign.localhost", "127.0.0.1.localhost:9100":
        assert {get_status(host, path) for path in ("/", "/metrics", "/page/status")} == {403}, host
