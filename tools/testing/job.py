"""A running stage: its commands, their log, and its result counters."""
import functools
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHON = "/usr/bin/python3"
CPUS = len(os.sched_getaffinity(0))

ENVIRONMENT = {
    "ASAN_OPTIONS": "detect_leaks=1",
    "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1",
    "TSAN_OPTIONS": "halt_on_error=1:second_deadlock_stack=1",
    "CCACHE_DEPEND": "1",  # so that a file that is not in the cache is preprocessed only once
    "CCACHE_NOHASHDIR": "1",  # so that clones share the cache; meson's paths are relative
}


@dataclass
class Counters:
    passed: int = 0
    failed: int = 0
    skipped: int = 0

    def record_result(self, ok: bool) -> bool:
        self.passed += ok
        self.failed += not ok
        return ok

    def __str__(self) -> str:
        skipped = f", {self.skipped} skipped" if self.skipped else ""
        return f"{self.passed} passed, {self.failed} failed{skipped}"


@functools.cache
def get_no_aslr_prefix() -> tuple[str, ...]:
    """Returns a command prefix that disables address randomisation, where that is allowed.

    Debian 12's sanitizers crash at start on kernels that randomise with 32 bits.
    """
    prefix = ("setarch", "--addr-no-randomize")
    return prefix if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0 else ()


class Job:
    """`directory` contains the builds and the logs. `niceness` applies to every command."""

    def __init__(self, name: str, directory: Path, niceness: int = 0) -> None:
        self.name, self.directory, self.niceness = name, directory, niceness
        self.counters = Counters()
        self.cpu_seconds = 0.0
        self.messages: list[str] = []  # printed even if the stage passes
        self.log = directory / "logs" / f"{name}.log"
        self.log.parent.mkdir(parents=True, exist_ok=True)
        self.log.write_text("")

    def run(self, *command: str | Path, timeout: float = 3600, **environment: str) -> bool:
        """Runs `command` in ROOT for at most `timeout` seconds. Returns True if it succeeds."""
        args = [str(arg) for arg in command]
        prefix = ["nice", f"-n{self.niceness}", "timeout", "--verbose", "--foreground", "-k10",
                  str(timeout)]
        # Compiled Python stays out of the source, and is shared by every pytest worker.
        environment.update(PYTHONPYCACHEPREFIX=os.fspath(self.directory / "pycache"),
                           PYTHONDONTWRITEBYTECODE="")
        with open(self.log, "a") as log:
            print("$", *args, file=log, flush=True)
            process = subprocess.Popen([*prefix, *args], cwd=ROOT, stdin=subprocess.DEVNULL,
                                       stdout=log, stderr=log,
                                       env={**ENVIRONMENT, **os.environ, **environment})
        _, process.returncode, usage = os.wait4(process.pid, 0)
        self.cpu_seconds += usage.ru_utime + usage.ru_stime
        return process.returncode == 0

    def read_log(self) -> str:
        return self.log.read_text(errors="replace")
