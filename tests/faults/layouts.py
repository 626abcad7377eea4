"""The networks for the fault run. Each carries French calls from one AP to its PSAPs."""
import re
import types

from calls import Calls
from faults import Faults
from processes import get_resident_kilobytes, stop_relay
from servers import FailureMode, Server
from support.external_servers import start_haproxy
from timeline import parse_log_time


class Layout:
    """A subclass creates the nodes in build_network(); `path` names the relays in order.

    `psaps` are in order of preference. The relay `spared` is never restarted, so that a memory leak
    accumulates over the whole run. An `acknowledge` of None leaves the relays on their default.
    """

    # Seconds after a fault within which the preferred PSAP must receive new calls again.
    RECOVERY = None
    LONGEST_PROBE_GAP = 8  # no call waits for a peer with a fallback, so probes are 6.4 s apart
    FAULTS = Faults
    DEADLINE = 8  # seconds, unless the command line gives another
    # one relay routes all calls, so its first delivery proves that it sees the PSAP as up
    shares_health = True

    def __init__(self, net, tracker, rng, acknowledge, deadline):
        self.net, self.tracker, self.rng = net, tracker, rng
        self.acknowledge, self.deadline = acknowledge, deadline or self.DEADLINE
        self.relays, self.servers, self.psaps, self.consumer = {}, [], [], None
        self.ap = self.add_server("ap", "AP")
        self.build_network()
        self.calls = Calls(self.ap.uri, self.get_route(), self.consumer is not None)
        for server in self.servers:
            server.start(self.calls, rng.random())
        for relay in self.relays.values():
            relay.start()
        self.publish_ports()

    def get_route(self):
        return [self.relays[name].uri for name in self.path]

    def get_entry_relays(self):
        """Returns the relays that the AP may send to."""
        return [self.relays[self.path[0]]]

    def publish_ports(self):
        ports, entries = self.tracker.ports, self.get_entry_relays()
        ports[:] = [entries[n % len(entries)].port.number for n in range(len(ports))]

    def get_relay_options(self):
        """Returns extra keyword arguments of Network.add_relay for every relay."""
        return {"node": {}}

    def get_worker_count(self, name):
        return 2

    def get_totals(self):
        """Returns further counts for the report."""
        return {"relay starts": len(self.find_events("ready")),
                "calls taken over": len(self.find_events("takeover", kind="call")),
                "error posts taken over": len(self.find_events("takeover", kind="errorPost"))}

    def find_events(self, event, **fields):
        return [line for relay in self.net.relays for line in relay.find_events(event, **fields)]

    @property
    def survives_crashes(self):
        return self.acknowledge != "on-receipt"

    def add_server(self, name, kind, **rules):
        server = Server(self.net, name, kind, self.tracker.add_counters(name, kind), **rules)
        self.net.cleanup.callback(server.kill)
        self.servers.append(server)
        if kind == "PSAP":
            self.psaps.append(server)
        return server

    def add_consumer(self):
        """Returns a peer for Germany that pulls its calls."""
        host = "berlin.localhost"
        credential = self.net.pki.get_credential(host)
        self.net.add_entity(host, "PSAP")
        self.consumer = types.SimpleNamespace(
            name="berlin", kind="PSAP", uri=f"https://{host}/",
            rules={"countries": "DE", "delivery": "pull"},
            files=(credential.certificate, credential.key, self.net.pki.ca))
        return self.consumer

    def get_response_timeout(self, name):
        """Returns seconds. With after-forward, this includes the retries of later relays."""
        further = self.path[::-1].index(name) if name in self.path else 0
        return 1.5 + 2 * further * (self.acknowledge == "after-forward")

    def add_relay(self, role, name, peers, rules, old=None):
        """Returns a relay that is not yet started, as the successor of `old` if given."""
        options = {"delivery": {"deadline": f"{self.deadline}s", "connect_timeout": "2s",
                                "response_timeout": f"{self.get_response_timeout(name)}s",
                                "connections": 8},
                   **self.get_relay_options()}
        node = {"workers": self.get_worker_count(name), "acknowledge": self.acknowledge,
                **options.pop("node")}
        relay = self.net.add_relay(
            role, peers, name, port=old and old.port, rules=rules, start=False,
            node={**node, "admin": old.admin} if old else node, **options)
        relay.skip_pattern = re.compile(rb'"result": ?"(delivered|stored)"|"event": ?"pull"')
        self.relays[name] = relay
        return relay

    def measure_memory(self):
        return {name: get_resident_kilobytes(relay) for name, relay in self.relays.items()}

    def get_logged_failures(self):
        """Includes error posts logged by a successor, since a killed node may lose log lines."""
        lines = [*self.find_events("message", result="undeliverable"),
                 *self.find_events("message", result="nextHopError"),
                 *self.find_events("takeover", kind="errorPost")]
        return {int(line["msgSeq"][1:]) for line in lines}

    def get_diverted_calls(self):
        """Returns {call number: arrival time} for calls that went to the fallback PSAP."""
        return {number: time for number, time in enumerate(self.psaps[1].counters.times) if time}

    def stop(self):
        """Stops the relays in path order, so that each can drain into the next."""
        for name in {**dict.fromkeys(self.path), **self.relays}:
            stop_relay(self.relays[name])


class Chain(Layout):
    """AP -> first (PSP) -> middle (ASP) -> last (PSP) -> a PSAP, or its fallback.

    The first two relays also have a rogue peer, equal in rank to the real one.
    """

    path = ["first", "middle", "last"]
    RECOVERY = Layout.LONGEST_PROBE_GAP

    def build_network(self):
        france = {"countries": "FR"}
        for rank in 1, 2:
            self.add_server(f"psap{rank}", "PSAP", priority=rank, **france)
        rogue = self.add_server("rogue", "ASP", **france)
        rogue.counters.failure_mode.value = FailureMode.ROGUE
        last = self.add_relay("psp", "last", self.psaps, france)
        middle = self.add_relay("asp", "middle", [last, rogue], france)
        self.add_relay("psp", "first", [self.ap, middle, rogue], france)
        # Killing the first relay is the strongest test of the AP's acknowledgements.
        self.spared = self.rng.choice(self.path[self.survives_crashes:])


class Joining(Layout):
    """The PSP of docs/joining.md: its own PSAP, and a default ASP that routes France back to it.

    The PSAP is behind an HAProxy that accepts fewer connections than the PSP has workers.
    """

    path = ["psp"]
    spared = "europe"
    RECOVERY = 1.5  # calls wait for this PSAP, and must leave within a second of its return

    def build_network(self):
        national = self.add_server("national", "PSAP", countries="FR")
        front = start_haproxy(self.net, national.port, maxconn=10)
        national.uri = f"https://national.localhost:{front.number}/"
        europe = self.add_relay("asp", "europe", [], {"default": "yes"})
        europe.peers.append(
            self.add_relay("psp", "psp", [self.ap, national, europe], {"countries": "FR"}))

    def get_worker_count(self, name):
        return 16 if name == "psp" else super().get_worker_count(name)

    def get_diverted_calls(self):
        """The log truncates times, so a call may have arrived up to a millisecond later."""
        lines = self.relays["europe"].find_events("message", result="circularRoute")
        return {int(line["msgSeq"][1:]): parse_log_time(line["time"]) + 0.001
                for line in reversed(lines)}
