"""Paths of the programs under test and of the public test files."""
import functools
import os
import re
import subprocess
from pathlib import Path

import pytest

from .polling import TEST_TIMEOUT

ROOT = Path(__file__).resolve().parents[3]
SHARED = ROOT.parent / "shared"
BUILD = Path(os.environ.get("PEMEA_BUILD", ROOT / "build")).resolve()
TLS_LIBRARY = os.environ.get("PEMEA_TLS", "mbedtls")
ACCELERATE = os.environ.get("PEMEA_ACCELERATE")

PEMEAD = BUILD / "src/pemead"
PEMEA_TOOL = BUILD / "tools/pemea/pemea"
BENCH = BUILD / "bench/load/pemea-bench"


def get_shared_path(name):
    """Returns the path of ../shared/`name`. Skips the test if it is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


@functools.cache
def is_sanitized():
    """Returns whether pemead was built with ASan or TSan, which replace the allocator."""
    return re.search(rb"__[at]san_init", PEMEAD.read_bytes()) is not None


def assert_no_sanitizer_report(text):
    assert not re.search(r"\w+Sanitizer|runtime error:", text), text


def run_program(*command, timeout=TEST_TIMEOUT, **options):
    """Runs `command` to completion, capturing its output as text. A crash fails the test."""
    result = subprocess.run([str(arg) for arg in command], capture_output=True, text=True,
                            errors="replace", timeout=timeout, **options)
    assert_no_sanitizer_report(result.stderr)
    assert result.returncode >= 0, f"killed by signal {-result.returncode}: {result.stderr}"
    return result


def find_child_pid(parent_pid):
    """Returns the pid of the only child of `parent_pid`, or 0."""
    return int(run_program("pgrep", "--parent", parent_pid).stdout or 0)


def get_compiler_environment():
    """Returns os.environ with CC set to a C23 compiler, for `meson setup`."""
    result = run_program(ROOT / "tools/find-compiler")
    assert result.returncode == 0, result.stderr
    return {**os.environ, "CC": result.stdout.strip()}
