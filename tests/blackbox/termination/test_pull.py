"""Pull delivery, from pemead's memory and from Redis, to a Python PSAP."""
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from urllib.parse import quote

import pytest
from support import (BERLIN, PARIS, Redis, assert_error, assert_forwarded, assert_received,
                     build_eds, parse_msg_seq, wait_until)
from support.endpoints import PullPsp, build_data_blocks, build_offer, parse_capability_post

NUMBER = "+33612345678"


@pytest.fixture(scope="module", params=["memory", "redis"])
def store(request, module_net):
    return {"redis": Redis(module_net).port} if request.param == "redis" else {}


@pytest.fixture(scope="module")
def psp(module_net, store):
    return PullPsp(module_net, **store)


def build_retention_expiry(seconds):
    time = datetime.now(timezone(timedelta(hours=2))) + timedelta(seconds=seconds)
    return f"<bp:retention-expiry>{time.isoformat()}</bp:retention-expiry>"


def test_pull_finds_call_by_any_number_format(psp):
    sent = build_eds(
        seq="spelt", callers=["tel:+33-6-12-34-56-78", "tel:+447700900123", "Night.Owl"],
        on_cap=psp.ap.get_url("/cap"), information=build_offer("IM") + build_offer("Web"))
    assert_received(psp.get_client("origin").post(sent), psp.paris)
    assert_forwarded(sent, psp.pull_call(quote(NUMBER)).body, psp.relay.uri)
    assert parse_capability_post(psp.ap.wait_for_requests()[0].body) == ["IM"]
    for spelling in ("tel:+33612345678", "0033 6 12 34 56 78", "+33 (0)6 12-34-56-78",
                     " 33612345678", "06.12.34.56.78", "612345678", "44 7700 900123",
                     "<sip:+33612345678@gw.example;user=phone>", "night.owl"):
        assert psp.pull_msg_seq(spelling) == "spelt", spelling
    for raw in (NUMBER, "+33+6+12+34+56+78", "06+12+34+56+78"):
        assert parse_msg_seq(psp.pull_call(raw).body) == "spelt"
    for other in ("+31612345678", "12345678", "+3361234567", "+336123456789", "*", "07700900123"):
        assert psp.pull_msg_seq(other) == 404, other
    assert psp.paris.accepted == 0


def test_json_summary_contains_minimum_data_set(psp):
    assert_received(psp.post_call("tel:+33600000001", seq="msd", provided_by=build_data_blocks()))
    response = psp.pull_call("0600000001", more="&format=json")
    assert response.headers["content-type"] == "application/json"
    assert response.headers["cache-control"] == "no-store"
    summary = json.loads(response.body)
    assert summary.items() >= {
        "format": 1, "msg_seq": "msd", "position_trusted": False, "test_call": False,
        "imei": "00000000000001", "caller": "tel:+33600000001", "languages": ["nl", "en"],
        "timestamp": "2024-05-06T07:08:09.010Z"}.items()
    assert [summary["location"][key] for key in ("lat", "lon", "radius")] == [*PARIS, 25]
    assert summary["received"] > summary["timestamp"]
    for accept, kind in [("application/json, */*", "json"), ("*/*", "xml"),
                         ("application/xml;q=0.5, application/json", "json"),
                         ("application/json;q=0.1, application/xml", "xml")]:
        assert kind in psp.pull_call("0600000001", Accept=accept).headers["content-type"]
    assert psp.pull_call("0600000001", more="&format=csv").status == 400
    assert psp.pull_call("").status == 400


def test_pull_returns_newest_call_of_own_psap(psp):
    assert_received(psp.post_call("tel:+33600000002", seq="first"))
    assert psp.pull_msg_seq("+33600000002", "berlin") == 404
    assert_received(psp.post_call("tel:+33-600-000-002", seq="second"))
    assert_received(psp.post_call("tel:+33600000002", seq="abroad", at=BERLIN))
    assert psp.pull_msg_seq("+33600000002") == "second"
    assert psp.pull_msg_seq("+33600000002", "berlin") == "abroad"
    for sender in ("origin", "ap", "stranger", None):
        client = psp.net.connect_client(psp.relay, sender)
        assert client.get("/pemea/calls?number=0600000002").status == 403


def test_national_number_matches_only_in_country_of_call(psp):
    assert_received(psp.post_call("tel:+31 6 39980112", seq="dutch"))
    assert psp.pull_msg_seq("0639980112") == 404
    assert_received(psp.post_call("0639980112", seq="french"))
    assert [psp.pull_msg_seq(number) for number in ("0639980112", "+33639980112", "+31639980112")
            ] == ["french", "french", "dutch"]


def test_call_is_found_by_entity_or_despite_direction_isolates(psp):
    assert_received(psp.post_call("tel:\u2068+44 7700 900456\u2069", seq="isolates"))
    assert psp.pull_msg_seq("+447700900456") == "isolates"
    assert_received(psp.post_call(seq="entity"))
    assert psp.list_waiting()["entity"]["caller"] == "pres:nobody"
    assert psp.pull_msg_seq("pres:nobody") == "entity"


def test_call_that_cannot_be_pulled_is_not_stored(psp):
    late = psp.post_call("tel:+33600000004", rules=build_retention_expiry(-1))
    assert "retention-expiry" in assert_error(late, "noRoute").message
    assert_received(psp.post_call("tel:+33600000004", information=build_offer("Discovery", "Basic"),
                                  on_cap=psp.ap.get_url("/discover")))
    assert psp.pull_msg_seq("+33600000004") == 404


def test_pull_is_logged_without_number(psp):
    assert_received(psp.post_call("tel:+33655501234", seq="logged"))
    since = len(psp.relay.events)
    assert (psp.pull_msg_seq("+33655501234"), psp.pull_msg_seq("+33655509876")) == ("logged", 404)
    psp.net.connect_client(psp.relay, None).get("/pemea/calls?number=0655501234")
    psp.net.connect_client(psp.relay, "paris").get("/pemea/calls/0655501234")
    psp.relay.wait_for_event("pull", since, psap="paris.localhost", result="found", msgSeq="logged")
    psp.relay.wait_for_event("pull", since, psap="paris.localhost", result="notFound")
    psp.relay.reload()
    assert psp.pull_msg_seq("+33655501234") == "logged"
    output = b"".join(psp.relay.output).decode() + psp.relay.get_admin_page("/metrics")[1]
    assert "6555012" not in output and "6555098" not in output


def test_record_expires_at_earlier_of_age_and_retention(psp):
    def post_until_accepted():
        return b"noRoute" not in psp.post_call("tel:+33600000005",
                                               rules=build_retention_expiry(0.5)).body
    wait_until(post_until_accepted)
    assert_received(psp.post_call("tel:+33600000006", seq="kept",
                                  rules=build_retention_expiry(9999)))
    wait_until(lambda: psp.pull_msg_seq("+33600000005") == 404)
    psp.relay.config["records"]["age"] = "200ms"
    psp.relay.reload()
    assert_received(psp.post_call("tel:+33600000007", rules=build_retention_expiry(9999)))
    wait_until(lambda: psp.pull_msg_seq("+33600000007") == 404)
    assert psp.pull_msg_seq("+33600000006") == "kept"
    del psp.relay.config["records"]["age"]
    psp.relay.reload()


def test_full_store_returns_503_and_keeps_records(net):
    psp = PullPsp(net, memory="1M")
    statuses = [psp.post_call(f"tel:+3360000001{i}", seq=f"big-{i}", size=300_000).status
                for i in range(4)]
    assert statuses == [200, 200, 200, 503]
    assert [psp.pull_msg_seq(f"+3360000001{i}")
            for i in range(4)] == ["big-0", "big-1", "big-2", 404]


@pytest.mark.once
@pytest.mark.parametrize("shared", [False, True])
def test_one_sender_cannot_fill_store(net, shared):
    net.add_entity("other.localhost", "ASP")
    records = {"redis": Redis(net, "--maxmemory", "12mb").port} if shared else {"memory": "8M"}
    psp = PullPsp(net, **records)
    statuses = [psp.post_call(f"tel:+336000001{i:02}", size=500_000).status for i in range(25)]
    assert statuses.count(200) >= 10 and statuses[-1] == 503
    for i in range(20):
        assert_received(psp.get_client("other").post(build_eds(callers=[f"tel:+336000002{i:02}"])))
    assert len(psp.list_waiting()) == statuses.count(200) + 20


@pytest.mark.threads
def test_record_is_visible_to_all_workers(net):
    psp = PullPsp(net, workers=2)

    def post_and_pull(clients):
        sender, psap = clients
        for count in range(20):
            number = f"+3361{id(sender) % 10**8:08}{count}"
            assert_received(sender.post(build_eds(seq=number[1:], callers=["tel:" + number])))
            assert parse_msg_seq(psap.get("/pemea/calls?number=" + number).body) == number[1:]

    senders = [net.connect_client(psp.relay) for _ in range(3)]
    pairs = [(sender, net.connect_client(psp.relay, "paris")) for sender in senders]
    with ThreadPoolExecutor() as pool:
        list(pool.map(post_and_pull, pairs))


@pytest.mark.once
def test_record_stored_by_one_node_is_pulled_from_another(net):
    redis = Redis(net, "--requirepass", "open sesame")
    receiver, other_node = (PullPsp(net, redis=redis.port, redis_password="open sesame")
                            for _ in range(2))
    assert_received(receiver.post_call("tel:" + NUMBER, seq="shared"))
    receiver.stop()
    assert other_node.pull_msg_seq("0612345678") == "shared"


@pytest.mark.once
def test_unavailable_or_unsuitable_redis_returns_503(net):
    redis = Redis(net)
    redis.stop()
    psp = PullPsp(net, redis=redis.port)

    def is_refused():
        return psp.post_call("tel:" + NUMBER).status == 503
    assert is_refused() and psp.pull_msg_seq(NUMBER) == 503

    redis.start("--save", "60 1")
    assert is_refused() and redis.count_data_keys() == 0
    redis.send_raw_command('CONFIG SET save ""')
    assert not is_refused()

    redis.send_raw_command("CONFIG SET maxmemory 1")
    assert is_refused()
    redis.send_raw_command("CONFIG SET maxmemory 0")
    redis.process.send_signal(signal.SIGSTOP)
    assert is_refused()
    redis.process.send_signal(signal.SIGCONT)
    assert not is_refused()

    redis.send_raw_command('CONFIG SET save "60 1"')
    wait_until(is_refused)
    redis.stop()
    redis.start()
    assert_received(psp.post_call("tel:" + NUMBER, seq="back"))
    assert psp.pull_msg_seq(NUMBER) == "back"
    psp.stop()
    log = b"".join(psp.relay.output).decode()
    assert "persists to disk" in log and NUMBER[3:] not in log
