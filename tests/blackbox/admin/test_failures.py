"""Failures are named by partner in the log and the metrics, and outlive their process."""
import json
import signal

import pytest

from support import BERLIN, Pki, Topology, assert_error, build_eds, mock_behavior, wait_until
from support.cluster import Cluster

pytestmark = pytest.mark.once


def get_failures(relay):
    """Returns {(reason, partner): count}."""
    return {(labels["reason"], labels["partner"]): value
            for name, labels, value in relay.get_metrics() if name == "pemea_failures_total"}


def test_refused_senders_are_named_with_their_reason(net, pki, tmp_path):
    for name in "revoked", "expired", "forged":
        net.add_entity(f"{name}.localhost", "PSP")
    revoked = pki.issue("revoked.localhost", sans=["www.localhost", "revoked.localhost"])
    relay = Topology(net, tls={"crl": pki.create_crl(revoked)}, node={"workers": 2}).relay
    net.remove_entity("other.localhost")
    relay.reload()
    senders = {"revoked": ("revoked.localhost", revoked),
               "expired": ("expired.localhost", pki.issue("expired.localhost", expires=-60)),
               "unlisted": ("other.localhost", "other"), "wrongRole": ("ap.localhost", "ap")}
    for reason, (name, sender) in senders.items():
        for _ in range(3):
            assert net.connect_client(relay, sender).post(build_eds()).status == 403
        relay.wait_for_events(3, "message", result="forbidden", reason=reason, sender=name)

    untrusted = Pki(tmp_path / "untrusted")
    for name in "forged.localhost", "invented.localhost":
        assert net.connect_client(relay, untrusted.issue(name)).post(build_eds()).status == 403
        assert "sender" not in relay.wait_for_event("message", reason="untrusted", claimed=name)
    assert get_failures(relay) == {("untrusted", ""): 1,
                                   **{(reason, name): 3 for reason, (name, _) in senders.items()}}


def test_forged_certificate_puts_no_name_in_metrics(net, tmp_path):
    relay = Topology(net).relay
    forged = Pki(tmp_path / "untrusted").issue("origin.localhost")
    for head in (b"POST /pemea/ HTTP/1.1\r\nContent-Length: x", b"POST /other HTTP/1.1", b"?",
                 b"POST /pemea/ HTTP/1.1\r\nContent-Length: 99999999"):
        client = net.connect_client(relay, forged)
        client.send(head + b"\r\nHost: asp.localhost\r\n\r\n")
        assert client.read().status >= 400
    assert list(get_failures(relay)) == [("untrusted", "")]


def test_names_of_unlisted_senders_are_limited_and_leave_capacity_for_partners(net):
    relay = Topology(net).relay
    for sender in [*(f"unlisted{number}" for number in range(70)), "ap"]:
        assert net.connect_client(relay, sender).post(build_eds()).status == 403
    failures = get_failures(relay)
    assert len(failures) == 66 and failures["unlisted", "other"] == 6
    assert failures["wrongRole", "ap.localhost"] == 1


def test_options_probe_is_no_failure(net):
    topology = Topology(net)
    for sender, status in ("origin", 405), ("stranger", 403):
        client = topology.connect(sender)
        client.send(b"OPTIONS /pemea/ HTTP/1.1\r\nHost: asp.localhost\r\n\r\n")
        assert client.read().status == status
    relay = topology.relay
    assert [relay.wait_for_event("message", request="probe")] == relay.find_events("message")
    assert relay.get_metric("pemea_outcomes_total") == 0 and get_failures(relay) == {}


def test_failures_and_crashes_are_counted_across_processes(net):
    topology = Topology(net)
    relay = topology.relay
    topology.germany.default = mock_behavior.send_error()
    relay.wait_for_event("callback", msgSeq=topology.send(at=BERLIN))
    assert_error(topology.client.post(build_eds(ttl=0)), "ttlExhausted")
    expected = {("nextHopError", "germany"): 1, ("ttlExhausted", "origin.localhost"): 1}
    assert get_failures(relay) == expected
    relay.stop()
    assert get_failures(relay.start()) == {**expected, ("restart", ""): 1}
    assert not relay.find_events("crash")
    relay.kill()
    assert get_failures(relay.start()) == {**expected, ("restart", ""): 2, ("crash", ""): 1}
    crash, = relay.find_events("crash")
    assert relay.find_events("stopped")[0]["time"] < crash["last_alive"] <= crash["time"]


@pytest.mark.parametrize("damage", [b"", b"\xff" * 4096, None])
def test_damaged_or_deleted_file_is_rewritten(net, damage):
    topology = Topology(net)
    relay, path = topology.relay, topology.relay.store_directory / "failures"
    assert_error(topology.client.post(build_eds(ttl=0)), "ttlExhausted")
    expected = get_failures(relay)
    path.unlink() if damage is None else path.write_bytes(damage)
    assert get_failures(relay) == expected
    relay.kill()
    assert get_failures(relay.start()) == {**expected, ("restart", ""): 1, ("crash", ""): 1}


def test_call_given_up_by_draining_process_is_counted_by_its_successor(net):
    topology = Topology(net, node={"acknowledge": "after-forward"})
    old = topology.relay
    topology.france.queue_actions(gate := mock_behavior.Gate(mock_behavior.send_error()))
    topology.client.send(topology.client.compose(topology.build_eds(seq="last")))
    topology.france.wait_for_message("last")
    new = net.add_relay("asp", old.peers, port=old.port, node={"admin": old.admin})
    new.admin = old.admin
    old.send_signal(signal.SIGTERM)
    old.wait_for_event("draining")
    gate.release()
    old.wait_for_exit()
    assert get_failures(new) == {("nextHopError", "france"): 1, ("restart", ""): 1}


def test_delisted_peer_is_down_with_its_cause(net):
    topology = Topology(net)
    relay = topology.relay
    topology.deliver()
    net.remove_entity("france.localhost")
    relay.reload()
    assert relay.get_peer_health(topology.france).items() >= {
        "state": "down", "lastFailure": "it is not in the entity list"}.items()
    assert ("pemea_peer_up", {"peer": "france"}, 0) in relay.get_metrics()
    assert "it is not in the entity list" in relay.run_ctl("peers")
    net.add_entity("france.localhost", "PSP")
    relay.reload()
    wait_until(lambda: relay.get_metric("pemea_peer_up", peer="france") == 1, "france to be up")


def test_nodes_differ_by_peers_and_areas_but_not_by_order_or_capacity(net):
    def write_area(name, east):
        ring = [[2, 48], [east, 48], [east, 49], [2, 49], [2, 48]]
        (net.directory / name).write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
        return {"areas": f"../{name}"}

    def get_digest(node):
        return next(labels["digest"] for name, labels, _ in node.get_metrics()
                    if name == "pemea_config_info" and labels["host"] == "psp.localhost")

    def get_differing_nodes(node):
        return json.loads(node.get_admin_page("/page/status")[1])["differingNodes"]

    cluster = Cluster(net)
    peers = [cluster.psap, net.add_peer("city", "PSAP")]
    net.add_entity("psp.localhost", "PSP")
    first = cluster.add_node(peers=peers, **{"peer city": write_area("a.json", 3)})
    second = cluster.add_node(peers=peers[::-1], node={"workers": 2}, limits={"memory": "64M"},
                              **{"peer city": write_area("b.json", 3)})
    digests = [get_digest(first), get_digest(second)]
    assert digests[0] == digests[1]
    for change in (lambda: write_area("b.json", 3.001),
                   lambda: second.config["peer city"].update(priority=2),
                   lambda: second.config["delivery"].update(deadline="20s"),
                   lambda: net.add_entity("new.localhost", "PSP")):
        change()
        second.reload()
        assert get_digest(second) not in digests
        digests.append(get_digest(second))
    for node, other in (first, second), (second, first):
        wait_until(lambda: get_differing_nodes(node).endswith(f"({other.port})"), "a difference")
    first.config["peer city"] = second.config["peer city"]
    first.config["delivery"] = second.config["delivery"]
    first.reload()
    wait_until(lambda: not any(map(get_differing_nodes, (first, second))), "equal configurations")
