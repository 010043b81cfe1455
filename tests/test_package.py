"""The built wheel is whole, and runs away from the source."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import abm
from abm.core.extras import import_extra

ROOT = Path(__file__).parents[1]
LITTER = shutil.ignore_patterns("__pycache__")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked. It is built from a copy, so that no build folder is left in the source."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in ("abm", "scenarios"):
        shutil.copytree(ROOT / folder, source / folder, ignore=LITTER)
    for file in ("setup.cfg", "setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return site


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}


def test_the_wheel_holds_every_file_and_runs_a_bundled_scenario_from_an_empty_folder(site, tmp_path):
    assert files(site / "abm") == files(ROOT / "abm") | {"bundled" / name for name in files(ROOT / "scenarios")}
    settings = ["period.end=2025-01-03", "solver=highs", "households.0.load=1", "households.0.count=2"]
    code = "import abm.bundled, abm.cli; print(abm.bundled.__file__); abm.cli.main()"
    command = [sys.executable, "-c", code, "run", "home-batteries", *(f"--set={setting}" for setting in settings)]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    assert (tmp_path / "results/home-batteries/report.html").exists()


def test_a_missing_extra_gives_its_install_line():
    with pytest.raises(abm.AbmError, match=r'pip install "\.\[grid\]"'):
        import_extra("no_such_module", "grid", "The power flow")


def test_the_citation_names_this_version():
    assert f"version: {abm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
