"""`shadow`, and the commands of docs/cutover.md, run as written against a live PSP."""
import json
import os
import re
import signal
import time

import pytest

from support import (BERLIN, PARIS, PEMEA_TOOL, PEMEAD, ROOT, Redis, Topology, assert_error,
                     assert_received, build_eds, run_program)
from support.cluster import NUMBER, Cluster
from support.endpoints import PullPsp
from support.upgrade import stop_newest_process, upgrade_relay

LYON = (45.76, 4.84)


def test_shadow_replies_and_logs_but_sends_posts_and_stores_nothing(net):
    ap, europe = net.add_peer("ap", "AP"), net.add_peer("europe", "ASP", countries="DE")
    psap = net.add_peer("psap", "PSAP", countries="FR", delivery="both", capabilities="Discovery")
    redis = Redis(net)
    relay = net.add_relay("psp", [ap, psap, europe], node={"shadow": "yes"},
                          delivery={"probe_interval": "10ms"}, records={"redis": redis.port})
    client = net.connect_client(relay, ap)
    callbacks = dict(on_cap=ap.get_url("/cap"), on_error=ap.get_url("/error"))
    for seq, at, peer in ("paris", PARIS, psap), ("berlin", BERLIN, europe):
        assert_received(client.post(build_eds(seq, at=at, **callbacks)), peer)
        line = relay.wait_for_outcome(seq)
        assert (line["result"], line["peer"], line["by"]) == ("shadow", peer.name, "country")
    assert_error(client.post(build_eds(at=(40.4, -3.7), **callbacks)), "noRoute")
    assert relay.get_metric("pemea_peer_outcomes_total", peer="psap", result="shadow") == 1
    assert json.loads(relay.get_admin_page("/page/status")[1])["shadow"]

    relay.config["node"]["shadow"] = "no"
    relay.config["records"]["redis"] = None
    relay.stop()
    assert not [mock.name for mock in net.mocks if mock.requests or mock.probes]
    assert not redis.run_command("KEYS", "*")
    relay.start()
    assert_received(net.connect_client(relay, ap).post(build_eds("real", at=BERLIN)))
    europe.wait_for_message("real")
    assert len(europe.requests) == 1 and not psap.requests


@pytest.mark.once
def test_each_cutover_step_has_its_documented_effect(net):
    steps = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/cutover.md").read_text(), re.M | re.S)
    national = net.add_peer("national", "PSAP", countries="FR")
    europe = net.add_peer("europe", "ASP", default="yes")
    relay = net.add_relay("psp", [national, europe], node={"shadow": "yes"})
    directory = relay.directory
    (directory / "captured").mkdir()
    for name, at in {"berlin": BERLIN, "lyon": LYON}.items():
        (directory / "captured" / name).write_bytes(build_eds(at=at))
    (directory / "next.conf").write_text(
        relay.file.read_text().replace("countries = FR", "countries = FR DE"))
    (directory / "journalctl").write_text("#!/bin/sh\nexec cat journal\n")
    (directory / "journalctl").chmod(0o755)

    def run_next_step():
        (directory / "journal").write_bytes(b"".join(relay.output))
        result = run_program("bash", "-euo", "pipefail", "-c", steps.pop(0), cwd=directory,
                             env={"PATH": f"{directory}:{PEMEA_TOOL.parent}:{os.environ['PATH']}"})
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout.splitlines()

    def get_result(seq):
        assert_received(net.connect_client(relay).post(build_eds(seq)), national)
        return relay.wait_for_outcome(seq)["result"]

    lines = run_next_step()  # replay
    assert [json.loads(line)["peer"] for line in lines[:2]] == ["europe", "national"]
    assert lines[2:] == ["captured/berlin: europe -> national",
                         "1 of 2 messages would go elsewhere."]
    assert json.loads(run_program(PEMEA_TOOL, "diff", "pemead.conf", "next.conf", "--json",
                                  "--messages", "captured/lyon", "captured/berlin",
                                  cwd=directory).stdout) == {
        "file": "captured/berlin", "from": "europe", "to": "national", "error": None}

    assert get_result("mirrored") == "shadow"
    assert json.loads(run_next_step()[0])["msgSeq"] == "mirrored"  # rehearse
    assert run_program(PEMEA_TOOL, "check", "--strict", "-c", relay.file).returncode == 1
    run_next_step()  # cut over
    assert get_result("live") == "delivered"
    run_next_step()  # roll back
    assert get_result("mirrored-again") == "shadow"
    assert [request.seq for request in national.requests] == ["live"] and not steps


@pytest.mark.once
def test_shadow_never_shares_a_port_with_a_live_process(net):
    topology = Topology(net, node={"shadow": "yes"})
    shadow = topology.relay
    topology.relay = net.add_relay("asp", shadow.peers, port=shadow.port)
    shadow.wait_for_exit()
    result = run_program(PEMEAD, "-c", shadow.file, cwd=shadow.directory,
                         env={"RUNTIME_DIRECTORY": str(net.runtime_directory)})
    assert result.returncode == 1 and "another pemead serves [node] listen" in result.stderr
    topology.deliver()


@pytest.mark.once
def test_shadow_leaves_waiting_and_stored_calls_until_it_is_live(net):
    spare = net.add_peer("spare", "PSAP", countries="FR", priority=9)
    spain = net.add_peer("spain", "PSAP", countries="ES")
    psp = PullPsp(net, peers=[spare, spain])
    spain.stop()
    assert_received(psp.post_call("tel:+331", seq="stored"))
    assert_received(psp.post_call("tel:+341", seq="waiting", at=(40.4, -3.7)))
    psp.relay.kill()
    spain.start()
    psp.paris.rules["pull_timeout"] = "100ms"
    psp.relay.config["node"]["shadow"] = "yes"
    psp.relay.start()
    psp.close_connections()
    assert psp.pull_msg_seq("+331") == 503
    time.sleep(1)
    psp.stop()
    assert not [mock.name for mock in net.mocks if mock.requests]
    psp.relay.start()
    psp.relay.config["node"]["shadow"] = "no"
    psp.relay.reload()
    spain.wait_for_message("waiting")
    spare.wait_for_message("stored")


@pytest.mark.once
def test_upgrade_switches_shadow_with_redis_and_finishes_waiting_calls(net):
    topology = Topology(net, node={"shadow": "yes"}, records={"redis": Redis(net).port})
    relay = topology.relay
    relay.config["node"]["shadow"] = "no"
    relay.write_config()
    upgrade_relay(relay)
    topology.france.stop()
    with topology.connect() as client:
        seq = topology.send(client)
    relay.config["node"]["shadow"] = "yes"
    relay.write_config()
    upgrade_since = len(relay.events)
    os.kill(relay.find_events("ready")[-1]["pid"], signal.SIGUSR2)
    relay.wait_for_event("draining", upgrade_since)
    topology.france.start()
    topology.assert_delivered(seq)
    relay.wait_for_event("stopped", upgrade_since)
    with topology.connect() as client:
        assert relay.wait_for_outcome(topology.send(client))["result"] == "shadow"
    stop_newest_process(relay)


@pytest.mark.once
def test_reload_switches_shadow_with_redis_and_shadow_leaves_cluster_alone(net):
    cluster = Cluster(net, delivery="pull", pull_timeout="100ms")
    spare = net.add_peer("spare", "PSAP", countries="FR", priority=9)
    spain = net.add_peer("spain", "PSAP", countries="ES")
    live = cluster.add_node(peers=[cluster.psap, spain])
    node = cluster.add_node(peers=[cluster.psap, spain, spare])

    def set_shadow(value):
        node.config["node"]["shadow"] = value
        node.write_config()
        node.run_ctl("reload")

    set_shadow("yes")
    node.run_ctl("disable", "paris")
    spain.stop()
    cluster.send(live, seq="stored", callers=[f"tel:{NUMBER}"])
    cluster.send(live, seq="waiting", at=(40.4, -3.7))
    cluster.kill_node(live)
    spain.start()
    time.sleep(1)
    assert not cluster.can_be_pulled(node) and not spare.requests and not spain.requests
    assert not cluster.redis.run_command("KEYS", "pemead/_overrides/*")
    set_shadow("no")
    spare.wait_for_message("stored")
    spain.wait_for_message("waiting")
    assert cluster.can_be_pulled(node)


@pytest.mark.once
def test_restart_into_shadow_finishes_waiting_calls(net):
    topology = Topology(net)
    topology.france.stop()
    with topology.connect() as client:
        seq = topology.send(client)
    topology.relay.config["node"]["shadow"] = "yes"
    topology.relay.write_config()
    topology.relay.send_signal(signal.SIGUSR1)
    topology.relay.wait_for_event("draining")
    time.sleep(0.3)
    topology.france.start()
    topology.assert_delivered(seq)
    topology.relay.wait_for_exit()
