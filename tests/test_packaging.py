"""Installed away from the checkout, osmc is whole and its demo runs."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.servers.local import skip_or_fail
from tools.local import TOOLS

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy(source, tmp_path):
    uv = shutil.which("uv") or shutil.which("uv", path=TOOLS / "uv" / "bin")
    if not uv or not (ROOT / ".git").exists():
        skip_or_fail("Building osmc needs uv and a git checkout.")
    if source == "wheel":
        run(uv, "build", "--out-dir", tmp_path / "dist", ROOT)  # by way of the source archive
        (package,) = (tmp_path / "dist").glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    environment = tmp_path / "environment"
    run(uv, "venv", "--python", sys.executable, environment)
    run(uv, "pip", "install", "--no-cache", "--python", environment, "--no-deps", package)
    # The dependencies are borrowed. A folder named here does not bring its editable osmc along.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": ""}}

    check = "import osmc; [getattr(osmc, name) for name in osmc.__all__]; print(osmc.__file__)"
    assert run(environment / "bin" / "python", "-c", check, **outside).startswith(str(packages))
    (tmp_path / "cases.csv").write_text("date,value\n2024-01-01,5\n2024-01-02,8\n")
    run(environment / "bin" / "osmc", "demo", "cases.csv", **outside)
    assert "cases" in (tmp_path / "osmc-demo" / "report.html").read_text()
