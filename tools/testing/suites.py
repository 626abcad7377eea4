"""Runs the unit tests, the fuzz targets and the black-box suite, and counts their cases."""
import json
import os
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

from builds import RELEASE, SANITIZED, THREADED_UNIT, THREADS, Build
from job import CPUS, PYTHON, ROOT, Job, get_no_aslr_prefix

# The faults that the simulator can inject, and the check that must detect each.
INJECTED_FAULTS = {"final-errors": "outcome", "instant-default": "choice",
                   "unhedged-trials": "delay", "stay-in-queue": "delay",
                   "early-receipt": "acknowledgement", "one-call-down": "health",
                   "worker-admission": "admission", "per-worker-pools": "connections",
                   "instant-last-resort": "choice"}
# The seeds of scenarios that are too rare for the first 10,000 to include one like them.
RARE_SEEDS = (
    213125,  # a peer goes down and recovers while a call is in its backlog
    247895,  # two peers of one call recover together
    261235,  # one worker loads a dead peer's new URI after the others
    504016,  # a suspect peer accepts one call as it rejects another
    514988,  # a probe holds a peer's only connection
    540489,  # idle connections fill a peer's limit, and a retry's dial stays in its backlog
    875045,  # a call's attempts at two peers time out together before the deadline
)


def run_units(job: Job, builds: tuple[Build, ...] = (RELEASE, SANITIZED, THREADS)) -> None:
    for build in builds:
        directory = job.directory / build.name
        report = directory / "meson-logs/testlog.json"
        report.unlink(missing_ok=True)
        ok = job.run(*get_no_aslr_prefix(), "meson", "test", "-C", directory, "--no-rebuild",
                     "--print-errorlogs", "--timeout-multiplier=3", f"--num-processes={CPUS}",
                     *([THREADED_UNIT] if build is THREADS else []))
        failed = 0
        for line in report.read_text().splitlines() if report.exists() else []:
            program = json.loads(line)
            job.counters.passed += program["stdout"].count("[       OK ]")
            job.counters.skipped += len(set(re.findall(r"\[  SKIPPED \] (\w+)$", program["stdout"],
                                                       re.MULTILINE)))
            failed += program["result"] not in ("OK", "SKIP")
        job.counters.failed += max(failed, not ok)


def run_demo(job: Job) -> None:
    job.counters.record_result(job.run(ROOT / "tools/demo", "--once", timeout=600,
                                       PEMEA_BUILD=os.fspath(job.directory / RELEASE.name)))


def run_simulator(job: Job) -> None:
    release, sanitized = (job.directory / build.name / "tests/sim/simulate"
                          for build in (RELEASE, SANITIZED))
    job.counters.record_result(job.run(release, "--scenarios=10000"))
    job.messages += job.read_log().splitlines()[-1:]
    for seed in RARE_SEEDS:
        job.counters.record_result(job.run(release, "--scenarios=1", f"--first={seed}"))
    job.counters.record_result(job.run(*get_no_aslr_prefix(), sanitized, "--scenarios=2000",
                                       "--first=10001"))
    for injected_fault, rule in INJECTED_FAULTS.items():
        start = len(job.read_log())
        passed = job.run(release, "--scenarios=10000", f"--flaw={injected_fault}")
        if not job.counters.record_result(
                not passed and f"violates the {rule} check" in job.read_log()[start:]):
            job.messages.append(
                f"with --flaw={injected_fault}, the {rule} check should have failed")


def list_fuzz_targets(directory: Path) -> list[str]:
    return sorted(path.name.removeprefix("fuzz_")
                  for path in (directory / SANITIZED.name / "tests").glob("fuzz_*")
                  if path.is_file())


def run_fuzzer(job: Job, name: str, corpus: Path, seconds: int, *options: str) -> bool:
    """Runs target `name` for `seconds`. New inputs go in `corpus`, and failing ones beside it."""
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = ROOT / "tests/fuzz/seeds" / name
    return job.counters.record_result(job.run(
        *get_no_aslr_prefix(), job.directory / SANITIZED.name / "tests" / f"fuzz_{name}",
        f"-max_total_time={seconds}", "-timeout=60", f"-artifact_prefix={corpus}-",
        "-print_final_stats=1", "-print_funcs=0", *options, corpus,
        *([seeds] if seeds.is_dir() else []), timeout=seconds + 600))


def run_fuzzers_briefly(job: Job) -> None:
    corpora = job.directory / "fuzz-brief"
    shutil.rmtree(corpora, ignore_errors=True)
    for name in list_fuzz_targets(job.directory):
        run_fuzzer(job, name, corpora / name, 1, "-seed=1", "-runs=5000", "-verbosity=0")


def run_pytest(job: Job, build: Build, library: str, *selection: str,
               accelerate: str = "") -> None:
    report = job.log.with_suffix(".xml")
    report.unlink(missing_ok=True)
    # The tests spend much of their time waiting, so there are more workers than CPUs.
    ok = job.run(*(() if build is RELEASE else get_no_aslr_prefix()), PYTHON, "-m", "pytest", "-q",
                 "-rfE", "-p", "no:cacheprovider", f"-n{min(3 * CPUS, 16)}", "--dist=loadfile",
                 "--durations=10", f"--junitxml={report}", *selection,
                 PEMEA_BUILD=os.fspath(job.directory / build.name), PEMEA_TLS=library,
                 PEMEA_ACCELERATE=accelerate,
                 PEMEA_DELIVERY_WORKERS="16" if library == "openssl" else "1")
    failed = 0
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else ():
        skip = case.find("skipped")
        if case.find("failure") is not None or case.find("error") is not None:
            failed += 1
        elif skip is not None:
            job.counters.skipped += 1
            job.messages.append(f"skipped: {skip.get('message')}")
        else:
            job.counters.passed += 1
    job.counters.failed += max(failed, not ok)


def run_interop(job: Job) -> None:
    """Its files are not named test_*, so that the black-box suite leaves them out."""
    files = sorted((ROOT / "tests/blackbox/interop").glob("interop_*.py"))
    run_pytest(job, RELEASE, "mbedtls", *map(str, files))
