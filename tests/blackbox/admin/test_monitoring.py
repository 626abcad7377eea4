"""The metrics, alert rules and dashboard, checked with promtool and Prometheus."""
import contextlib
import http.client
import itertools
import json
import os
import re
import subprocess
import urllib.parse

import pytest

from support import BUILD, ROOT, TEST_TIMEOUT, assert_received, build_eds, run_program, wait_until
from support.external_servers import require_program, run_server

from . import slow_fault_alerts

pytestmark = pytest.mark.once
yaml = pytest.importorskip("yaml")

RULES_FILE = ROOT / "packaging/monitoring/alerts.yml"
RULES = yaml.safe_load(RULES_FILE.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "packaging/monitoring/dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
REASONS = {"ttlExhausted", "noRoute", "badMessage", "circularRoute", "duplicateHopPosition",
           *re.findall(r'\[FAILURE_\w+\] = "(\w+)"',
                       (ROOT / "src/telemetry/failures.c").read_text())}

LATENCY = 'pemea_peer_latency_seconds_bucket{peer="france",le="%s"}'
SENT = 'pemea_sender_messages_total{sender="%s"}'
STEPS = "0+0x178 1+0x20"


def build_expiry_case(prefix, long_lived_days, short_lived_days):
    """Each pair is the days left of a 365-day or a 6-day certificate, as in CASES."""
    case = {}
    for use, lifetime, days in ("long", 365, long_lived_days), ("short", 6, short_lived_days):
        case[f'{prefix}_expiry_timestamp_seconds{{use="{use}"}}'] = [
            3 * 3600 + int(left * 86400) for left in days]
        case[f'{prefix}_lifetime_seconds{{use="{use}"}}'] = [lifetime * 86400] * 2
    return case


def build_failure_case(reason):
    return {f'pemea_last_failure_age_seconds{{reason="{reason}",partner="france"}}': (310, 290)}


# alert: {series: (per-minute values that must not fire it, values that must fire it at 3 h)}
CASES = {
    "PemeaNodeDown": {'up{job="pemead"}': (1, 0)},
    "PemeaWorkerStalled": {"pemea_healthy": (1, 0)},
    "PemeaCrashed": build_failure_case("crash"),
    "PemeaRestarted": {"process_start_time_seconds": (7, STEPS), "pemea_healthy": (1, 1)},
    "PemeaCallsUndeliverable": build_failure_case("undeliverable"),
    "PemeaSenderRefused": build_failure_case("revoked"),
    "PemeaSenderUntrusted": build_failure_case("untrusted"),
    "PemeaCallsDelayed": build_failure_case("delayed"),
    "PemeaCallNotPulled": {'pemea_peer_unpulled_age_seconds{peer="france"}': (60, 95)},
    "PemeaCallNeverPulled": build_failure_case("neverPulled"),
    "PemeaCallNotStored": build_failure_case("notStored"),
    "PemeaOverloaded": build_failure_case("busy"),
    "PemeaCallsRejected": build_failure_case("noRoute"),
    "PemeaErrorNotReported": build_failure_case("errorPost"),
    "PemeaRedisUnavailable": {"pemea_redis_unavailable": (0, 1)},
    "PemeaRedisMisconfigured": {"pemea_redis_misconfigured": (0, 1)},
    "PemeaRedisReplicaLost": {"pemea_redis_replicas": ("0+0x100 2+0x100", "2+0x100 1+0x100")},
    "PemeaCopiesUnavailable": {"pemea_copies_unavailable": (0, 1)},
    "PemeaLocalStoreUnavailable": {"pemea_local_store_unavailable": (0, 1)},
    "PemeaLocalStoreRepaired": {"pemea_local_store_repairs_total": (0, 1)},
    "PemeaCallsTakenOver": {'pemea_takeovers_total{kind="call"}': (7, STEPS)},
    "PemeaPeerDown": {'pemea_peer_up{peer="france"}': ("1+0x179 0", 0),
                      'pemea_peer_up{peer="in-maintenance"}': (0, 0),
                      'pemea_peer_enabled{peer="in-maintenance"}': (0, 0)},
    "PemeaOrderForgotten": {"pemea_orders_without_end": ("0+0x100 1+0x100", 1)},
    "PemeaOrderStorageFailing": {'pemea_order_storage_failing{storage="file"}': (0, 1)},
    "PemeaSenderRateJumped": {
        SENT % "busy": ("0+600x174 105000+1800x30", "0+600x174 105000+6000x30"),
        SENT % "quiet": ("0+0x174 1+2x30", 0), "pemea_healthy": (1, 1)},
    "PemeaSenderOverRate": {'pemea_sender_over_rate_total{sender="ap"}': (7, STEPS)},
    "PemeaPeerSlow": {LATENCY % "1": ("0+100x200", "0+90x200"),
                      LATENCY % "2.5": ("0+100x200",) * 2, LATENCY % "+Inf": ("0+100x200",) * 2},
    "PemeaQueueStuck": {'pemea_peer_queue_age_seconds{peer="france"}': (4, 6)},
    "PemeaQueueFilling": {'pemea_peer_queue_messages{peer="france"}': (40, 60),
                          "pemea_queue_limit_messages": (100, 100)},
    "PemeaMemoryFilling": {"pemea_message_memory_bytes": (40, 60),
                           "pemea_message_memory_limit_bytes": (100, 100)},
    "PemeaCertificateExpiring": build_expiry_case("pemea_certificate", (15, 13), (1.1, 6)),
    "PemeaCertificateAlmostExpired": build_expiry_case("pemea_certificate", (4, 15), (0.6, 0.4)),
    "PemeaTlsFilesRefused": {"pemea_tls_files_last_renewal_successful": ("1+0x175 0+0x25", 0)},
    "PemeaCrlStale": {"pemea_crl_next_update_timestamp_seconds": (4 * 3600, 2 * 3600)},
    "PemeaPeerCertificateExpiring": build_expiry_case("pemea_peer_certificate", (15, 15), (2, 0.9)),
    "PemeaEntityListRefreshFailing": {
        "pemea_entity_list_last_refresh_successful": ("1+0x100 0+0x100", 0)},
    "PemeaEntityListStale": {"pemea_entity_list_age_seconds": (86000, 87000)},
    "PemeaReloadFailed": {"pemea_config_last_reload_successful": (1, 0)},
    "PemeaReloaded": {"pemea_config_generation": ("5+0x178 1+0x20", "1+0x178 2+0x20")},
    "PemeaConfigurationsDiffer": {
        'pemea_config_info{host="%s",digest="a"}': (1, 1),
        'pemea_config_info{host="%s",digest="b"}': ("1+0x100 stale", 1)},
    "PemeaLogLinesDropped": {"pemea_log_lines_dropped_total": (7, STEPS)},
}


def run_promtool(*args, **options):
    result = run_program(require_program("promtool"), *args, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def relay(module_net):
    relay = module_net.add_relay("psp", [
        module_net.add_peer("france", countries="FR"),
        module_net.add_peer("berlin", "PSAP", countries="DE", delivery="pull")],
        tls={"crl": module_net.pki.create_crl()})
    assert module_net.connect_client(relay, "stranger").post(build_eds()).status == 403
    assert_received(module_net.connect_client(relay).post(build_eds()))
    relay.wait_for_event("message", result="delivered")
    wait_until(lambda: relay.get_metric("pemea_peer_up") == 1, "the peer's health to be known")
    return relay


def test_metrics_and_alert_rules_pass_promtool_check(relay):
    run_promtool("check", "metrics", input=relay.get_admin_page("/metrics")[1])
    run_promtool("check", "rules", "--lint-fatal", RULES_FILE)


def build_rule_test():
    """Returns a promtool rule test in which each case has its own `instance` label."""
    series, checks = [], []
    for alert, fires in itertools.product(CASES, (False, True)):
        node = f'instance="{alert}-{fires}"'
        for selector, both in CASES[alert].items():
            name, _, labels = selector.replace("%s", f"host-{fires}").partition("{")
            values = both[fires] if isinstance(both[fires], str) else f"{both[fires]}+0x200"
            series.append({"series": f"{name}{{{node},{labels or '}'}", "values": values})
        firing = f'ALERTS{{alertname="{alert}",alertstate="firing",digest!="b",{node}}}'
        checks.append({"expr": f"count({firing})",
                       "eval_time": "3h", "exp_samples": [{"labels": "{}", "value": 1}] * fires})
    return {"interval": "1m", "input_series": series, "promql_expr_test": checks}


def test_each_alert_fires_on_its_series_and_appears_in_manual(tmp_path):
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [rule["alert"] for rule in RULES] == list(CASES)
    assert set(re.findall(r"`(Pemea\w+)`", manual)) == set(CASES)
    (tmp_path / "tests.yml").write_text(json.dumps({
        "rule_files": [str(RULES_FILE)], "evaluation_interval": "10m",
        "tests": [build_rule_test()]}))
    run_promtool("test", "rules", tmp_path / "tests.yml")


def test_rule_and_dashboard_queries_use_only_served_metrics(relay):
    samples = relay.get_metrics()
    for query in QUERIES + [rule["expr"] for rule in RULES]:
        for name, matchers in re.findall(r"\b((?:pemea|process)_\w+)(\{[^}]*\})?", query):
            found = [labels for sample, labels, _ in samples if sample == name]
            assert found, name
            for label, values in re.findall(r'(\w+)=~?\s*"([^$"]+)"', matchers):
                served = REASONS if label == "reason" else {labels[label] for labels in found}
                assert set(values.split("|")) <= served, query


def test_each_failure_reason_has_an_alert_a_notice_and_a_description():
    matchers = re.findall(r'reason=~?\s*"([^"]+)"', " ".join(rule["expr"] for rule in RULES))
    assert set("|".join(matchers).split("|")) == REASONS - {"restart"}
    for path in "src/admin/page/conditions.js", "docs/monitoring.md":
        assert REASONS <= set(re.findall(r"\w+", (ROOT / path).read_text())), path


def test_each_fault_of_the_fault_run_has_expected_alerts():
    assert set(slow_fault_alerts.get_layouts_by_fault()) == set(slow_fault_alerts.EXPECTED_ALERTS)


@contextlib.contextmanager
def run_demo(directory):
    """Runs tools/demo, and yields its admin addresses once it has sent its calls."""
    log = directory / "demo.log"
    with open(log, "wb") as output:
        process = subprocess.Popen([ROOT / "tools/demo"], stdin=subprocess.DEVNULL, stdout=output,
                                   stderr=output, env={**os.environ, "PEMEA_BUILD": str(BUILD)})
    try:
        wait_until(lambda: process.poll() is not None or "Send another" in log.read_text(), "demo")
        assert process.poll() is None, log.read_text()
        yield re.findall(r"http://(127\.0\.0\.1:\d+)/", log.read_text())
    finally:
        process.terminate()
        process.wait(TEST_TIMEOUT)


def evaluate_query(port, query):
    """Returns the sample values of `query`, or [] while Prometheus is starting."""
    with contextlib.closing(http.client.HTTPConnection(port.address, port.number)) as connection:
        connection.request("GET", "/api/v1/query?" + urllib.parse.urlencode({"query": query}))
        response = connection.getresponse()
        text = response.read()
    assert response.status in (200, 503), text
    samples = json.loads(text)["data"]["result"] if response.status == 200 else []
    return [float(sample["value"][1]) for sample in samples]


def test_scraping_demo_gives_data_for_every_dashboard_panel(net, tmp_path):
    port = net.reserve_port()
    require_program("prometheus")
    with run_demo(tmp_path) as targets:
        (tmp_path / "prometheus.yml").write_text(json.dumps({
            "global": {"scrape_interval": "1s"}, "rule_files": [str(RULES_FILE)],
            "scrape_configs": [{"job_name": "pemead", "static_configs": [{"targets": targets}]}]}))
        with run_server(["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                         f"--web.listen-address={port}"], port, tmp_path / "prometheus.log"):
            wait_until(lambda: evaluate_query(port, "count(count_over_time(pemea_healthy[1m]) > 1)")
                       == [len(targets)], "two scrapes of each node")
            assert evaluate_query(port, "min(up)") == [1]
            assert evaluate_query(port, 'sum(pemea_peer_outcomes_total{peer="psap-france"})') == [1]
            assert evaluate_query(port, 'sum(pemea_outcomes_total{result="noRoute"})') == [1]
            for query in QUERIES:
                query = re.sub(r"\$__\w+", "1m", query.replace("$instance", ".+"))
                assert evaluate_query(port, query.removesuffix(" > 0")), query
