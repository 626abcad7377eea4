"""No call is lost or shown to the wrong PSAP, whatever crashes. $PEMEA_SEEDS selects the seeds."""
import contextlib
import json
import os
import random
import signal
import subprocess
import time
from pathlib import Path
from urllib.parse import quote

import pytest
from support import (BERLIN, MADRID, PARIS, Redis, RedisGroup, assert_received, build_eds,
                     select_by_size, wait_until)
from support.endpoints import PullPsp, format_timestamp
from support.messages import STAMP
from support.openapi import send_api_request
from support.relay import KILL_ON_PARENT_EXIT
from support.upgrade import store_calls

SEEDS = [int(seed) for seed in os.environ.get("PEMEA_SEEDS", "1").split()]
CONSUMER = Path(__file__).with_name("consumer.mjs")
POSITIONS = {"paris": PARIS, "berlin": BERLIN, "madrid": MADRID}
VISIBLE_QUEUES = {"paris": {"paris", "madrid"}, "madrid": {"paris", "madrid"}, "berlin": {"berlin"}}
CALLERS = [(), ("anonymous",), ("tel:+33639980112",), ("tel:+31639980112",), ("tel:0639980112",),
           ("tel:+33639980112", "sip:a@ap.localhost"), ("sip:a@ap.localhost",)]
NUMBERS = ["0639980112", "+33639980112", "+31639980112", "sip:a@ap.localhost", "anonymous"]


def add_cluster_node(psp):
    """Starts a second node with the URI and the Redis of `psp`."""
    return psp.net.add_relay("psp", psp.relay.peers, records=psp.relay.config["records"],
                             delivery=psp.relay.config["delivery"], node={"workers": 2})


class Simulation:
    """Random senders and consumers. Paris and Madrid are a pull group, and Paris has a fallback."""

    def __init__(self, net, seed, uses_redis):
        self.net, self.rng, self.clients = net, random.Random(seed), {}
        self.spare = net.add_peer("spare", "PSAP", countries="FR", priority=9)
        madrid = net.add_peer("madrid", "PSAP", countries="ES", delivery="pull", pull_group="south")
        net.add_entity("other.localhost", "PSP")
        self.redis = RedisGroup(net) if uses_redis else None
        psp = PullPsp(net, start=False, workers=2, peers=[self.spare, madrid],
                      **self.redis.records if uses_redis else {})
        psp.paris.rules.update(pull_group="south", pull_timeout="300ms")
        psp.relay.config["delivery"]["deadline"] = "2s"
        self.nodes = [psp.relay.start(), *[add_cluster_node(psp) for _ in range(uses_redis)]]
        self.owners, self.bodies, self.ids = {}, [], []
        self.acknowledged, self.received, self.short_lived = set(), set(), set()
        self.cursors = {psap: self.request(psap, "GET", "calls/events").content["cursor"]
                        for psap in POSITIONS}
        self.first_cursors = dict(self.cursors)

    def get_client(self, name, node=None):
        key = name, node or self.rng.choice(self.nodes)
        if key not in self.clients:
            self.clients[key] = self.net.connect_client(key[1], name)
        return self.clients[key]

    def request(self, psap, method, path):
        response = send_api_request(self.get_client(psap), method, path)
        assert response.status in (200, 204, 404, 409), response
        return response

    def build_call(self, psap=None):
        """Returns the msgSeq and body of a new call. One for `psap` cannot be superseded."""
        rng, seq = self.rng, f"call-{len(self.owners)}"
        rules = ""
        if not psap and rng.random() < 0.1:
            self.short_lived.add(seq)
            rules = f"<bp:retention-expiry>{format_timestamp(1)}</bp:retention-expiry>"
        self.owners[seq] = psap or rng.choice(list(POSITIONS))
        body = build_eds(seq=seq, at=POSITIONS[self.owners[seq]], rules=rules,
                         callers=["anonymous"] if psap else rng.choice(CALLERS),
                         hops=[f"https://{rng.choice(['ap', 'app'])}.localhost/"])
        sent_time = format_timestamp(rng.choice([0, 0, -5, -86400, 3600, 10 ** 8]))
        return seq, body.replace(STAMP.encode(), sent_time.encode())

    def send_call(self, call=None):
        seq, body = call or self.build_call()
        response = self.get_client(self.rng.choice(["origin", "other"])).post(body)
        if seq not in self.short_lived or b"emergencyDataReceived" in response.body:
            assert_received(response)
            self.acknowledged.add(seq)
            self.bodies.append((seq, body))
        return seq

    def send_copy(self):
        self.send_call(self.rng.choice(self.bodies or [None]))

    def crash_node(self):
        """Kills a node that may be storing a call, which is not acknowledged."""
        node = self.rng.choice(self.nodes)
        client = self.get_client("origin", node)
        client.send(client.compose(self.build_call()[1]))
        time.sleep(self.rng.random() / 500)
        node.kill()
        self.close_clients(node)
        node.start()

    def close_clients(self, node):
        for key in [key for key in self.clients if key[1] is node]:
            self.clients.pop(key).close()

    def reload_node(self):
        os.kill(self.rng.choice(self.nodes).find_events("ready")[-1]["pid"], signal.SIGHUP)

    def upgrade_node(self):
        node = self.rng.choice(self.nodes)
        self.close_clients(node)
        since = len(node.events)
        os.kill(node.find_events("ready")[-1]["pid"], signal.SIGUSR2)
        node.wait_for_event("ready", since)
        node.wait_for_event("stopped", since)

    def replace_redis_primary(self):
        """Kills the primary, and waits until each node stores calls in its replica."""
        old = self.redis.primary
        old.stop()
        self.redis.wait_for_promotion(old)
        for node in self.nodes:
            wait_until(lambda: self.get_client("origin", node).post(
                self.build_call()[1]).status == 200, "a call to be stored")

    def receive_call(self, psap, path):
        """Returns the call at `path`, or None if there is none."""
        response = self.request(psap, "GET", path)
        if response.status != 200:
            return None
        assert self.owners[response.content["msg_seq"]] in VISIBLE_QUEUES[psap]
        self.received.add(response.content["msg_seq"])
        return response.content

    def consume_events(self, psap=None, crash_probability=0.1):
        """Handles one page, unless the consumer crashes. Returns the number of events."""
        psap = psap or self.rng.choice(list(POSITIONS))
        page = self.request(psap, "GET", f"calls/events?after={self.cursors[psap]}").content
        assert {self.owners[event["msg_seq"]] for event in page["events"]} <= {psap}
        self.ids += [event["id"] for event in page["events"]]
        for event in page["events"]:
            if self.rng.random() < crash_probability:
                self.cursors[psap] = self.rng.choice([self.cursors[psap], ""])
                return len(page["events"])
            if event["type"] == "stored" and self.receive_call(psap, f"calls/{event['id']}") \
                    and self.rng.random() >= crash_probability:
                self.request(psap, "POST", f"calls/{event['id']}/ack")
        self.cursors[psap] = page["cursor"]
        return len(page["events"])

    def pull_by_number(self):
        psap = self.rng.choice(list(POSITIONS))
        call = self.receive_call(psap, "calls?number=" + quote(self.rng.choice(NUMBERS)))
        for call_id in call["earlier"] if call else []:
            self.receive_call(psap, f"calls/{call_id}")

    def request_any_id(self):
        self.receive_call(self.rng.choice(list(POSITIONS)),
                          "calls/" + self.rng.choice(self.ids or ["0" * 32]))

    def list_calls(self):
        psap = self.rng.choice(list(POSITIONS))
        calls = self.request(psap, "GET", "calls/waiting").content["calls"]
        assert {self.owners[call["msg_seq"]] for call in calls} <= {psap}

    def get_passed_calls(self):
        return {request.seq for request in self.spare.requests}

    def get_expired_calls(self):
        """A crash can lose the last lines of the log, but not the events."""
        lines = [line["msgSeq"] for node in self.nodes for line in node.find_events("expired")]
        return set(lines) | {
            event["msg_seq"] for psap, cursor in self.first_cursors.items()
            for event in self.request(psap, "GET", f"calls/events?after={cursor}").content["events"]
            if event["type"] == "expired"}


@pytest.mark.once
@pytest.mark.parametrize("uses_redis", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_random_history_gives_each_call_to_its_psap_or_fallback_only(net, seed, uses_redis):
    simulation = Simulation(net, seed, uses_redis)
    weights = {simulation.send_call: 50, simulation.send_copy: 5, simulation.consume_events: 15,
               simulation.pull_by_number: 10, simulation.request_any_id: 10,
               simulation.list_calls: 5, simulation.crash_node: 2, simulation.reload_node: 1,
               simulation.upgrade_node: 0.5}
    steps = simulation.rng.choices(list(weights), list(weights.values()), k=200)
    if uses_redis:
        steps.insert(simulation.rng.randrange(len(steps)), simulation.replace_redis_primary)
    for step in steps:
        step()
    unseen = simulation.send_call(simulation.build_call("paris"))
    wait_until(lambda: unseen in simulation.get_passed_calls(), "the fallback to get a call")
    for psap in POSITIONS:
        while simulation.consume_events(psap, crash_probability=0):
            pass
    assert {simulation.owners[seq] for seq in simulation.get_passed_calls()} == {"paris"}
    missing = simulation.acknowledged - simulation.received
    assert len(simulation.acknowledged) > 50 and missing <= simulation.short_lived
    wait_until(lambda: missing <= simulation.get_expired_calls(), "the rest to expire")


def read_consumed_calls(path):
    """Returns the msgSeq of each complete line."""
    calls = set()
    for line in path.read_text().splitlines():
        with contextlib.suppress(ValueError):
            calls.add(json.loads(line)["msg_seq"])
    return calls


@pytest.mark.once
@pytest.mark.parametrize("uses_redis", [False, True])
def test_node_client_killed_at_random_gets_every_call(net, tmp_path, uses_redis):
    rng, count, kill_count = random.Random(SEEDS[0]), *select_by_size((300, 4), (10000, 40))
    psp = PullPsp(net, workers=2, **{"redis": Redis(net, "--maxmemory", "256mb").port}
                  if uses_redis else {})
    nodes = [psp.relay, *[add_cluster_node(psp) for _ in range(uses_redis)]]
    credential, output = net.pki.get_credential("paris.localhost"), tmp_path / "calls.jsonl"
    output.touch()

    @contextlib.contextmanager
    def run_consumer():
        with subprocess.Popen([*KILL_ON_PARENT_EXIT, "node", CONSUMER,
                               credential.certificate, credential.key, net.pki.ca, tmp_path,
                               *[node.uri for node in nodes]]) as consumer:
            try:
                yield
                assert consumer.poll() is None
            finally:
                consumer.kill()

    sent = []
    for _ in range(kill_count):
        with run_consumer():
            size = output.stat().st_size
            sent += store_calls(psp, count // kill_count, len(sent))
            goal = size + rng.randrange(1, 500 * count // kill_count)
            wait_until(lambda: output.stat().st_size >= goal, "the consumer to take calls")
        if rng.random() < 0.3:
            (tmp_path / "cursor").unlink(missing_ok=True)
    with run_consumer():
        while unpulled_count := len(psp.read_events()["events"]):
            size = output.stat().st_size
            wait_until(lambda: output.stat().st_size > size or not psp.read_events()["events"],
                       f"{unpulled_count} calls to be acknowledged")
            time.sleep(0.2)
    assert read_consumed_calls(output) == set(sent) and len(sent) == count
