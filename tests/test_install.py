"""Installing, as far as it goes without a registry or minutes of compiling."""

import importlib.util
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import sketchd
from tests.support import clean_environment

ROOT = Path(__file__).parents[1]
needs_build_tools = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("Cython", "setuptools"))),
    reason="Cython and setuptools are not installed",
)


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def without_compiler(*arguments, folder):
    command, env = [sys.executable, *map(str, arguments)], clean_environment(CC="/bin/false")
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def test_the_client_has_the_servers_version_and_two_of_its_dependencies():
    client, server = project(ROOT / "client"), project(ROOT)
    assert client["version"] == sketchd.__version__
    assert [Requirement(line).name for line in client["dependencies"]] == ["mmh3", "msgpack"]
    assert set(client["dependencies"]) <= set(server["dependencies"])
    assert not [line for line in server["dependencies"] if line.startswith("sketchd")]


@needs_build_tools
def test_the_client_builds_with_no_compiler_and_works_without_the_servers_libraries(
    server, tmp_path
):
    shutil.copytree(ROOT / "client", tmp_path / "client", ignore=shutil.ignore_patterns("build"))
    flags = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    done = without_compiler("-m", "pip", "wheel", *flags, "./client", folder=tmp_path)
    assert done.returncode == 0, done.stderr
    [wheel] = tmp_path.glob("sketchd_client-*-py3-none-any.whl")
    zipfile.ZipFile(wheel).extractall(alone := tmp_path / "alone")
    assert (alone / "sketchd_client" / "py.typed").exists()
    for name in ("mmh3", "msgpack"):
        origin = Path(importlib.util.find_spec(name).origin)
        target = origin.parent if origin.name == "__init__.py" else origin
        (alone / target.name).symlink_to(target)

    program = f"from sketchd_client import Client; c = Client({server.url!r})\n"
    program += "c.hlladd('k', ['a', 'b']); print(c.hllcount('k'))"
    done = without_compiler("-S", "-E", "-c", program, folder=alone)
    assert done.stdout == "2\n", done.stderr


@needs_build_tools
def test_a_build_with_no_compiler_says_what_to_do_in_one_line():
    done = without_compiler("setup.py", "build_ext", folder=ROOT)
    [line] = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 1
    assert "needs a C compiler" in line
    assert "pip install ./client" in line
