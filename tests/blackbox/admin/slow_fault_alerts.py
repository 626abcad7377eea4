"""Each fault of the fault run fires a shipped alert, and a healthy network fires none.

The fault run's own code injects each fault into a new network that carries calls. The relays are
scraped in quick succession, and promtool replays those scrapes further apart: a minute, so
that a short fault stands for a lasting one, or 15 s without a fault.
Run it with `tools/test alerts`.
"""
import contextlib
import http.client
import json
import random
import re
import sys
import time
from types import SimpleNamespace

import pytest

from support import ROOT, TEST_TIMEOUT, run_program, wait_until
from support.external_servers import require_program

sys.path.append(str(ROOT / "tests/faults"))

import faultrun  # noqa: E402

PSAP_DOWN = 'alertname="PemeaPeerDown", peer="psap1"'
NODE_DOWN = 'alertname="PemeaNodeDown"'
RESTARTED = 'alertname="PemeaRestarted"'
CRASHED = 'alertname="PemeaCrashed"'
REPLICA_LOST = 'alertname="PemeaRedisReplicaLost"'
REJECTED = 'alertname="PemeaCallsRejected", reason="nextHopError", partner="psap1"'

# fault: the label matchers of each alert that it must fire
EXPECTED_ALERTS = {
    **dict.fromkeys(["kill-psap", "kill-all-psaps", "stall-psap", "outlast-timeout"], [PSAP_DOWN]),
    # These affect only some calls, so the PSAP stays up.
    **dict.fromkeys(["psap-resets", "psap-rubbish", "psap-silent"],
                    ['alertname="PemeaCallsDelayed", partner="psap1"']),
    "outlast-deadline": ['alertname="PemeaCallsUndeliverable", partner=~"psap[12]"'],
    "psap-errors": [REJECTED],
    "stall-relay": [NODE_DOWN],
    "stop": [NODE_DOWN],
    "reload": ['alertname="PemeaReloaded"'],
    "takeover": [RESTARTED],
    **{name + suffix: [alert, *others]
       for name, alert in {"restart": RESTARTED, "upgrade": RESTARTED, "random-signals": RESTARTED,
                           "kill-relay": CRASHED, "kill-upgrading": CRASHED}.items()
       for suffix, others in {"": [], "-psaps-down": [PSAP_DOWN],
                              "-psap-hung": [PSAP_DOWN]}.items()},
    "random-signals-ap-down": [RESTARTED, REJECTED,
                               'alertname="PemeaErrorNotReported", partner="ap.localhost"'],
    "lose-node": [NODE_DOWN],
    **dict.fromkeys(["lose-busy-node", "lose-owing-node", "pause-busy-node"],
                    [NODE_DOWN, PSAP_DOWN]),
    "redis-failover": [REPLICA_LOST],
    **dict.fromkeys(["busy-redis-failover", "kill-redis", "stall-redis"],
                    [REPLICA_LOST, PSAP_DOWN]),
    "kill-redis-and-node": [REPLICA_LOST, NODE_DOWN],
    "kill-redis-and-relay": [REPLICA_LOST, CRASHED],
}
SHORT_DEADLINE_FAULTS = {"outlast-deadline", "lose-owing-node", "random-signals-ap-down"}


def get_layouts_by_fault():
    """Returns the first layout of the fault run that has each fault."""
    stub = SimpleNamespace(rng=None, psaps=[], survives_crashes=True)
    return {name: layout for layout in reversed(faultrun.LAYOUTS.values())
            for name in layout.FAULTS(stub, None).get_faults_by_name()}


def scrape(address):
    """Returns {series: value} for the admin listener at `address`, as Prometheus would store it."""
    target = f'job="pemead",instance="{address}"'
    try:
        with contextlib.closing(http.client.HTTPConnection(address.address, address.number,
                                                           timeout=1)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode() + "up 1"
    except (OSError, http.client.HTTPException):
        text = "up 0"
    return {f"{name}{{{target},{labels}}}": float(value) for name, labels, value
            in re.findall(r"^(\w+)(?:\{(.*)\})? (\S+)$", text, re.M)}


class Monitor:
    """A network of `layout_class` under load, and the scrapes of its relays."""

    def __init__(self, net, layout_class, deadline=None):
        self.net, self.scrapes, self.start = net, [], time.time()
        require_program("promtool")
        self.layout = layout_class(net, faultrun.MessageTracker(100000), random.Random(1), None,
                                   deadline)
        faultrun.start_clients(self.layout, 0.1)
        if hasattr(self.layout, "redis"):
            self.layout.wait_for_redis()
            wait_until(lambda: all(relay.get_metric("pemea_redis_replicas") == 2
                                   for relay in net.relays), "each node to see both replicas")

    def record(self, count):
        """Makes `count` scrapes of each relay, with a few calls before each."""
        tracker = self.layout.tracker
        for _ in range(count):
            tracker.allow_gradually(tracker.allowed.value + 3, 0.2)
            addresses = {relay.config["node"]["admin"] for relay in self.net.relays}
            self.scrapes.append({series: value for address in addresses
                                 for series, value in scrape(address).items()})

    def format_values(self, series):
        """promtool's clock starts at 0, so timestamps are shifted."""
        shift = self.start * ("_timestamp_seconds{" in series)
        return " ".join(f"{each[series] - shift:f}" if series in each else "stale"
                        for each in self.scrapes)

    def check_alerts(self, step_seconds, quiet_count, matchers=()):
        """Runs promtool on scrapes that are `step_seconds` apart.

        Nothing may fire in the first `quiet_count`, and each of `matchers` must fire.
        """
        def build_check(expression, scrape_count, samples):
            return {"expr": expression, "eval_time": f"{(scrape_count - 1) * step_seconds}s",
                    "exp_samples": samples}

        fired = 'max_over_time(ALERTS{alertstate="firing", %s}[1d])'
        rules = ROOT / "packaging/monitoring/alerts.yml"
        names = set(re.findall(r"\w+", rules.read_text()))
        path = self.net.directory / "promtool.yml"
        path.write_text(json.dumps({
            "rule_files": [str(rules)], "evaluation_interval": f"{step_seconds}s",
            "tests": [{
                "interval": f"{step_seconds}s",
                "input_series": [{"series": series, "values": self.format_values(series)}
                                 for series in set().union(*self.scrapes)
                                 if series.partition("{")[0] in names],
                "promql_expr_test": [
                    build_check(fired % "", quiet_count, []),
                    *(build_check(f"max({fired % matcher})", len(self.scrapes),
                                  [{"labels": "{}", "value": 1}]) for matcher in matchers)]}]}))
        return run_program("promtool", "test", "rules", path)

    def kill_relays(self):
        for relay in self.net.relays:
            if relay.process:
                relay.kill()


@pytest.mark.parametrize("name", ["single", "joining", "cluster"])  # chain has a rogue peer
def test_healthy_network_fires_no_alert(net, name):
    monitor = Monitor(net, faultrun.LAYOUTS[name])
    monitor.record(48)  # longer than the 10 minutes of PemeaPeerSlow
    assert sum(value for series, value in monitor.scrapes[-1].items()
               if series.startswith("pemea_acknowledged_total")) > 100
    result = monitor.check_alerts(15, len(monitor.scrapes))
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("name, layout_class", get_layouts_by_fault().items())
def test_fault_fires_its_alerts(net, name, layout_class):
    monitor = Monitor(net, layout_class, 3 if name in SHORT_DEADLINE_FAULTS else None)
    faults = layout_class.FAULTS(monitor.layout, faultrun.Timeline())
    faults.pick_psap = lambda: monitor.layout.psaps[0]  # its fallback gets no calls
    try:
        monitor.record(2)
        with faults.get_faults_by_name()[name]():
            end = time.monotonic() + TEST_TIMEOUT
            while True:
                monitor.record(5)
                result = monitor.check_alerts(60, 2, EXPECTED_ALERTS[name])
                if result.returncode == 0:
                    break
                assert time.monotonic() < end, result.stdout + result.stderr
    finally:
        monitor.kill_relays()
