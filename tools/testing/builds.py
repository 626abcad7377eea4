"""The builds that the tests run on."""
import subprocess
from dataclasses import dataclass

from job import CPUS, ROOT, Job, get_no_aslr_prefix

LINE_NUMBERS_ONLY = "-Dc_args=-g1"  # enough for a stack trace, and quicker to compile and link


def find_compiler() -> str:
    return subprocess.check_output([ROOT / "tools/find-compiler"], text=True).strip()


@dataclass(frozen=True)
class Build:
    name: str
    compiler: str | None  # None: the result of tools/find-compiler
    options: tuple[str, ...]
    targets: tuple[str, ...] = ()

    def build(self, job: Job) -> None:
        directory = job.directory / self.name
        reconfigure = ["--reconfigure"] if (directory / "build.ninja").exists() else []
        job.counters.record_result(
            job.run("meson", "setup", *reconfigure, directory, ROOT, "-Dwerror=true",
                    LINE_NUMBERS_ONLY,
                    *self.options, CC=f"ccache {self.compiler or find_compiler()}")
            and job.run(*get_no_aslr_prefix(), "ninja", "-C", directory, f"-j{CPUS}", "-k0",
                        *self.targets))


THREADED_UNIT = "tls_threads"
ALL_FEATURES = ("-Dredis=enabled", "-Dtests=enabled")

RELEASE = Build("release", None, ALL_FEATURES)
# One build serves as the second compiler, for ASan and UBSan, for the fuzzers and for clang-tidy.
SANITIZED = Build("sanitized", "clang-22", (
    "-Db_sanitize=address,undefined", "-Db_lundef=false", "-Db_lto=false", "-Doptimization=1",
    "-Dfuzz=true", "-Dbenchmarks=true", "-Dc_link_args=-fuse-ld=lld", *ALL_FEATURES))
THREADS = Build("threads", None,
                ("-Db_sanitize=thread", "-Db_lto=false", "-Doptimization=1", *ALL_FEATURES),
                ("src/pemead", "tools/pemea/pemea", "bench/load/pemea-bench",
                 f"tests/test_{THREADED_UNIT}"))
# No optional dependency.
MINIMAL = Build("minimal", None, (
    "-Doptimization=0", "-Dipsec_mb=disabled", "-Dio_uring=disabled", "-Dredis=disabled",
    "-Dtests=disabled"),
    ("src/pemead", "tools/pemea/pemea", "bench/load/pemea-bench"))
