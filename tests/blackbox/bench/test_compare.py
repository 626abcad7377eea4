"""bench/compare and bench/capacity complete and write results. No measurement is asserted."""
import json
import os
import shutil

import pytest
from lxml import etree

from support import BUILD, ROOT, run_program

pytestmark = pytest.mark.once


def run_benchmark(command, directory, *options):
    result = run_program(
        ROOT / "bench" / command, "--output", directory, "--quick", *options, timeout=300,
        env={**os.environ, "PEMEA_BUILD": str(BUILD), "PYTHONDONTWRITEBYTECODE": "1"})
    assert result.returncode == 0, result.stderr
    return result.stdout, json.loads((directory / f"{command}.json").read_text())


def test_compare_reports_cpu_for_every_relay(tmp_path):
    for proxy in ("nginx", "haproxy"):
        if not shutil.which(proxy, path=os.environ["PATH"] + ":/usr/sbin"):
            pytest.skip(f"{proxy} is not installed")
    text, results = run_benchmark("compare", tmp_path, "--seconds", 0.05)
    pooled = results["scenarios"]["pooled"]
    cpu = {name: relay["cpu_us"]["median"] for name, relay in pooled["relays"].items()}
    assert set(cpu) == {"pemead", "pemead-openssl", "floor", "floor-openssl", "nginx", "haproxy"}
    ratio = cpu["pemead"] / min(cpu["nginx"], cpu["haproxy"])
    assert results["targets"][0]["measured"] == pytest.approx(ratio)
    assert results["targets"][0]["passed"] == (ratio <= 0.8) and "at most 0.8" in text
    assert set(cpu) <= set(etree.parse(str(tmp_path / "compare.svg")).getroot().itertext())


def test_compare_with_extra_relays_reconnects_on_both_sides(tmp_path):
    _, results = run_benchmark("compare", tmp_path, "--seconds", 0.1, "--relay", "pemead",
                               "--without",
                               "prescan", "--pemead", BUILD / "src/pemead", "both")
    relays = results["scenarios"]["both"]["relays"]
    assert set(relays) == {"pemead", "pemead-no-prescan", "pemead-other"}
    assert all(relay["reconnected"] >= 1 and relay["resumed"] == 0 for relay in relays.values())


def test_compare_workers_scenario_reports_one_and_two_workers(tmp_path):
    _, results = run_benchmark("compare", tmp_path, "--seconds", 0.05, "workers", "workers-half")
    full, half = (results["scenarios"][name]["relays"] for name in ("workers", "workers-half"))
    assert list(full) == list(half) == ["one worker", "two workers", "two on one core"]
    assert full["one worker"]["ratio"]["median"] == 1 and not results["targets"]


def test_capacity_idle_scenario_reports_both_tls_libraries(tmp_path):
    _, results = run_benchmark("capacity", tmp_path, "idle")
    assert [(cost["relay"], cost["connections"]) for cost in results["idle"]] == [
        ("pemead", 200), ("pemead-openssl", 200)]


@pytest.mark.parametrize("command", ["compare", "capacity"])
def test_unknown_scenario_exits_2(command):
    result = run_program(ROOT / "bench" / command, "fastest")
    assert result.returncode == 2 and "'fastest' is not one of" in result.stderr


def test_safe_benchmark_reports_cpu_latency_recovery_and_upgrade(tmp_path):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    _, results = run_benchmark("safe", tmp_path)
    assert set(results["cpu"]["relays"]) == {"on-receipt", "when-safe"}
    assert results["answer"]["most_ms"] >= 50 and results["answer_local"]["most_ms"] >= 250
    assert set(results["recovery"]["seconds"]) == {"spooled", "pulled"}
    assert set(results["upgrade"]["longest_ms"]) == {"spooled", "pulled"}
    assert all(results["queue"][store]["event_median_ms"] > 0 for store in ("local", "Redis"))
    assert all(results["lists"][store]["median_ms"] > 0 for store in ("local", "Redis"))
