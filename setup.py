"""Compiles the hot path: every module with a .pyi stub beside it, or a `# cython:` first line."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

DIRECTIVES = {
    "language_level": 3,
    "auto_pickle": False,
    "autotestdict": False,
    "cdivision": True,  # / and % on C integers truncate, and do not check for zero
}
# Fused multiply-add would make a sketch's bytes depend on the processor.
FLAGS = [
    "-O2",
    "-g0",
    "-ffp-contract=off",
    "-fno-plt",
    "-fno-strict-aliasing",
    "-Wno-array-bounds",
    "-Wno-sign-compare",
]
# For `make fuzz`. Python's own flags let signed integers wrap, which would hide an overflow.
SANITIZERS = [
    "-O1",
    "-g1",
    "-fno-wrapv",
    "-fno-omit-frame-pointer",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
EXTRA = SANITIZERS if os.environ.get("SKETCHD_SANITIZE") else []
CORES = os.cpu_count() or 1


class Build(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or CORES
        if self.inplace:  # a lasting folder, so that the next build is incremental
            self.build_lib, self.build_temp = "build/inplace", "build/temp"

    def build_extensions(self) -> None:
        self.compiler.mkpath(self.build_lib)
        super().build_extensions()


def can_compile(source: str) -> bool:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    flags = shlex.split(" ".join(os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS")))
    flags += [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.c")
        probe.write_text(source)
        command = [*compiler, *flags, "-c", str(probe), "-o", str(probe.with_suffix(".o"))]
        try:
            return subprocess.run(command, capture_output=True).returncode == 0
        except OSError:
            return False


def require_compiler() -> None:
    """Fail at once and in one line, not after a minute of Cython and once for each module."""
    if can_compile("#include <Python.h>\n"):
        return
    if can_compile("#include <stdio.h>\n"):
        lack = "Python's C headers: install them (Debian: apt install python3-dev)"
    else:
        lack = "a C compiler: install gcc or clang (Debian: apt install build-essential)"
    sys.exit(
        f"sketchd needs {lack}, or use a wheel; `pip install ./client` gives the client alone."
    )


def extensions() -> list[Extension]:
    headers = [str(path) for path in Path("sketchd").rglob("*.h")]
    return [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(source)],
            include_dirs=["."],
            depends=headers,
            extra_compile_args=FLAGS + EXTRA,
            extra_link_args=EXTRA,
        )
        for source in sorted(Path("sketchd").rglob("*.py"))
        if source.with_suffix(".pyi").exists() or source.read_bytes().startswith(b"# cython:")
    ]


if __name__ == "__main__":
    require_compiler()
    setup(
        packages=[
            *find_packages(include=["sketchd*"]),
            *find_packages("client"),
            *find_packages("bench"),
        ],
        package_dir={
            "sketchd": "sketchd",
            "sketchd_client": "client/sketchd_client",
            "sketchd_bench": "bench/sketchd_bench",
        },
        ext_modules=cythonize(
            extensions(), build_dir="build/c", compiler_directives=DIRECTIVES, nthreads=CORES
        ),
        cmdclass={"build_ext": Build},
    )
