"""The import order of docs/architecture.md."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = [
    "core",
    "timeseries",
    "optimize",
    "forecast",
    "assets",
    "grid",
    "market",
    "scenario",
    "mechanisms",
    "sharing",
    "simulation",
    "agents",
    "analysis",
    "experiments",
    "report",
    "studies",
    "learning",
    "game",
    "legacy",
    "extend",
    "api",
    "__init__",
    "cli",
    "__main__",
]
"""A package imports only those before it. `__init__` stands for the names that `abm` itself exports."""
PACKAGES = sorted({path.relative_to(ROOT / "abm").parts[0].removesuffix(".py") for path in ROOT.glob("abm/**/*.py")})


def imported(source):
    """The packages of abm that `source` imports. Imports inside functions and those for type checkers count too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    used = {f"{name}.__init__".split(".")[1] for name in names if name.split(".")[0] == "abm"} - {"__version__"}
    return {name if name in PACKAGES else "__init__" for name in used}


def too_late(package, used):
    return {name for name in used if ORDER.index(name) > ORDER.index(package)}


def circle(imports):
    try:
        TopologicalSorter({package: used - {package} for package, used in imports.items()}).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


@pytest.fixture(scope="module")
def imports():
    """For each package, what each of its files imports."""
    return {
        package: {
            file.relative_to(ROOT).as_posix(): imported(file.read_text(encoding="utf-8"))
            for file in [*ROOT.glob(f"abm/{package}/**/*.py"), *ROOT.glob(f"abm/{package}.py")]
        }
        for package in PACKAGES
    }


def test_each_package_has_one_place_in_the_order():
    assert [package for package in PACKAGES if ORDER.count(package) != 1] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_those_before_it(package, imports):
    assert {file: names for file, used in imports[package].items() if (names := too_late(package, used))} == {}


def test_no_packages_import_each_other_in_a_circle(imports):
    assert circle({package: set().union(*files.values()) for package, files in imports.items()}) == set()


@pytest.mark.parametrize(
    "source",
    ["import abm.agents.household.group", "def f():\n from abm import run", "import abm", "from abm import market"],
)
def test_a_wrong_import_is_noticed(source):
    assert too_late("grid", imported(source))


def test_a_circle_is_noticed():
    assert circle({"a": {"a", "b"}, "b": {"c"}, "c": {"a"}, "d": {"a"}}) == {"a", "b", "c"}
