"""The stages of tools/test, and the order in which they run.

Stages in one queue run sequentially, and the queues run in parallel: compilers and linters use the
time that the tests spend waiting.
"""
import argparse
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import lints
import suites
from builds import MINIMAL, RELEASE, SANITIZED, THREADS, Build
from job import ROOT, Counters, Job

NICENESS = {"test": 0, "build": 5, "lint": 10}  # by queue
FAILURE_LOG_LINES = 300  # lines
NETWORK_TEST_MARKS = "not once and not offline"  # tests that use TLS and the fast paths


@dataclass(frozen=True)
class Stage:
    name: str
    queue: str
    summary: str
    run: Callable[[Job], None]
    required_builds: tuple[Build, ...] = ()
    by_default: bool = True


def make_blackbox_stage(name: str, summary: str, build: Build, library: str, marks: str) -> Stage:
    return Stage(name, "test", summary,
                 lambda job: suites.run_pytest(job, build, library, "-m", marks, "tests/blackbox"),
                 (build,))


STAGES = [
    Stage("build-release", "build", "warnings as errors", RELEASE.build),
    Stage("build-sanitized", "build", "clang with ASan, UBSan and libFuzzer", SANITIZED.build),
    Stage("build-threads", "build", "with TSan", THREADS.build),
    Stage("build-minimal", "build", "with every optional dependency off", MINIMAL.build),
    Stage("format", "lint", "clang-format", lints.check_format),
    Stage("scripts", "lint", "flake8, mypy and shellcheck", lints.check_scripts),
    Stage("tidy", "lint", "clang-tidy", lints.check_tidy, (SANITIZED,)),
    Stage("analyze", "lint", "clang-tidy, with its static analyzer at full depth (only on request)",
          lints.run_clang_tidy, (SANITIZED,), by_default=False),
    make_blackbox_stage("blackbox", "the black-box suite: release build, mbedTLS", RELEASE,
                        "mbedtls", ""),
    make_blackbox_stage("blackbox-openssl", "the suite with OpenSSL, delivery on 16 workers",
                        RELEASE, "openssl", NETWORK_TEST_MARKS),
    Stage("blackbox-plain", "test", "the suite on the release build, accelerate = none",
          lambda job: suites.run_pytest(job, RELEASE, "mbedtls", "-m", NETWORK_TEST_MARKS,
                                        "tests/blackbox",
                                        accelerate="none"), (RELEASE,)),
    make_blackbox_stage("blackbox-sanitized", "the suite under ASan and UBSan, mbedTLS", SANITIZED,
                        "mbedtls",
                        "not once"),
    make_blackbox_stage("blackbox-threads", "its threaded tests under TSan", THREADS, "mbedtls",
                        "threads"),
    Stage("blackbox-minimal", "test", "a few calls through the build with no optional dependency",
          lambda job: suites.run_pytest(job, MINIMAL, "mbedtls", "-n0",
                                        "tests/blackbox/daemon/test_accelerate.py"),
          (MINIMAL,)),
    Stage("unit", "test", "the unit tests, on each build", suites.run_units,
          (RELEASE, SANITIZED, THREADS)),
    Stage("unit-release", "test", "the unit tests, on the release build alone (only on request)",
          lambda job: suites.run_units(job, (RELEASE,)), (RELEASE,), by_default=False),
    Stage("demo", "test", "tools/demo, as the black-box suite also runs it (only on request)",
          suites.run_demo, (RELEASE,), by_default=False),
    Stage("sim", "test", "10,000 simulated scenarios, and that each injected fault is detected",
          suites.run_simulator, (RELEASE, SANITIZED)),
    Stage("fuzz", "test", "a short seeded run of each fuzz target", suites.run_fuzzers_briefly,
          (SANITIZED,)),
    Stage("package", "test", "the Debian package, and an install from a clone (only on request)",
          lambda job: suites.run_pytest(job, RELEASE, "mbedtls", "-n0",
                                        "tests/blackbox/install/slow_install.py"),
          by_default=False),
    Stage("systemd", "test", "the package under a real systemd, as root (only on request)",
          lambda job: suites.run_pytest(job, RELEASE, "mbedtls", "-n0",
                                        "tests/blackbox/install/slow_systemd.py"),
          by_default=False),
    Stage("alerts", "test", "each fault of the fault run fires an alert (only on request)",
          lambda job: suites.run_pytest(job, RELEASE, "mbedtls", "-n3", "--dist=load",
                                        "tests/blackbox/admin/slow_fault_alerts.py"),
          (RELEASE,), by_default=False),
    Stage("interop", "test", "third-party clients, servers and proxies (only on request)",
          suites.run_interop, (RELEASE,), by_default=False),
]

print_lock = threading.Lock()


def run_stage(stage: Stage, directory: Path, build_futures: list[Future[Counters]]) -> Counters:
    if any(future.result().failed for future in build_futures):
        with print_lock:
            print(f"FAIL {stage.name:<19} not run: its build failed", flush=True)
        return Counters(failed=1)
    job = Job(stage.name, directory, NICENESS[stage.queue])
    start = time.monotonic()
    try:
        stage.run(job)
    except Exception:
        job.messages.append(traceback.format_exc())
        job.counters.failed += 1
    if job.counters.passed + job.counters.failed == 0:
        job.messages.append("nothing ran")
        job.counters.failed += 1
    with print_lock:
        if job.counters.failed:
            print(*job.read_log().splitlines()[-FAILURE_LOG_LINES:], f"Full log: {job.log}",
                  sep="\n")
        print(f"{'FAIL' if job.counters.failed else 'ok':<4} {stage.name:<19}"
              f"{time.monotonic() - start:5.0f} s, {job.cpu_seconds:3.0f} s of CPU  {job.counters}",
              *sorted(set(job.messages)), sep="\n       ", flush=True)
    return job.counters


def run_stages(names: set[str], directory: Path) -> list[Counters]:
    """Runs the named stages and the builds that they need."""
    names = names | {f"build-{build.name}" for stage in STAGES if stage.name in names
                     for build in stage.required_builds}
    executors = {queue: ThreadPoolExecutor(1) for queue in NICENESS}
    futures: dict[str, Future[Counters]] = {}
    try:
        for stage in (stage for stage in STAGES if stage.name in names):
            build_futures = [futures[f"build-{build.name}"] for build in stage.required_builds]
            futures[stage.name] = executors[stage.queue].submit(run_stage, stage, directory,
                                                                build_futures)
        return [future.result() for future in futures.values()]
    finally:
        for queue in executors.values():
            queue.shutdown(wait=False, cancel_futures=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="tools/test", description="Builds, lints and runs every test, or the named stages.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="stages:\n" + "".join(f"  {stage.name:<20}{stage.summary}\n" for stage in STAGES)
        + "\ntools/test debian13 [STAGE...] runs stages in a Debian 13 system that it makes in a"
        "\ndirectory; by default the demo, and the unit and black-box suites on both libraries.\n"
        "\nTo run some black-box tests only: PYTEST_ADDOPTS='-k reload' tools/test blackbox")
    parser.add_argument("stages", nargs="*", metavar="STAGE", help="with the builds that it needs")
    parser.add_argument("--folder", type=Path, metavar="DIRECTORY", default=ROOT / "build-test",
                        help="for the builds and the logs (default: build-test)")
    arguments = parser.parse_args()
    for name in set(arguments.stages) - {stage.name for stage in STAGES}:
        parser.error(f"there is no stage '{name}'; --help lists them")

    start = time.monotonic()
    names = set(arguments.stages) or {stage.name for stage in STAGES if stage.by_default}
    stage_counters = run_stages(names, arguments.folder.resolve())
    total = Counters(sum(counters.passed for counters in stage_counters),
                     sum(counters.failed for counters in stage_counters),
                     sum(counters.skipped for counters in stage_counters))
    print(f"Took {time.monotonic() - start:.0f} s.\n{total}")
    return 1 if total.failed else 0


if __name__ == "__main__":
    sys.exit(main())
