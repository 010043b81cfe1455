"""The manual is run: its commands and Python, on a shortened demo. Its YAML and its links are checked."""

import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
import typer

from abm.cli import app, main
from abm.scenario.json_schema import file_schema
from abm.scenario.yaml_text import parse_yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ONLY_PARSED = ("study", "dashboard", "game")
"""These take minutes or never end, and have tests of their own."""


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def commands(text):
    lines = (line.removeprefix("$ ").removeprefix(".venv/bin/") for line in text.replace("\\\n", " ").splitlines())
    return [shlex.split(re.split(r" [>|] ", line)[0], comments=True)[1:] for line in lines if line.startswith("abm ")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "console")], ids=name)
def test_commands_and_their_flags_exist(page):
    known = typer.main.get_command(app).commands
    for _, text in blocks(page, "sh", "console"):
        for command, *arguments in commands(text):
            assert known[command].make_context(command, arguments).params


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    bundled = shutil.copytree(ROOT / "scenarios", tmp_path / "bundled")
    demo = (bundled / "demo.yaml").read_text(encoding="utf-8")
    shorter = demo.replace("end: 2025-05-05", "end: 2025-04-08").replace("forecast: sarima", "forecast: naive")
    (bundled / "demo.yaml").write_text(shorter, encoding="utf-8")
    monkeypatch.setattr("abm.scenario.loading.resources", SimpleNamespace(files=lambda package: bundled))
    monkeypatch.setattr("plotly.basedatatypes.BaseFigure.show", lambda *arguments, **options: None)
    work = shutil.copytree(ROOT / "examples/own-data", tmp_path / "work")
    shutil.copytree(ROOT / "examples", work / "examples")
    monkeypatch.chdir(work)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh", "python") and "studies" not in p.parts], ids=name)
def test_examples_run(page, scratch):
    names = {"__name__": "manual"}
    for language, text in blocks(page, "sh", "python", "yaml"):
        if language == "python":
            exec(compile(text, name(page), "exec"), names)
        elif file := re.match(r"# (\S+\.yaml)\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "sh" and "#SBATCH" not in text:
            for arguments in (arguments for arguments in commands(text) if arguments[0] not in ONLY_PARSED):
                one_process = ["--workers", "1"] * (arguments[0] in ("replicate", "sweep", "sensitivity", "compare"))
                with pytest.raises(SystemExit) as stop:
                    main([*arguments, *one_process])
                assert stop.value.code == 0, arguments


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=name)
def test_yaml_fits_the_schema(page):
    """A snippet is a part of a scenario, of a household group or of the tariff."""
    validator = jsonschema.Draft202012Validator(file_schema())
    for _, text in blocks(page, "yaml"):
        for key, value in parse_yaml(text, name(page))[0].items():
            places = ({key: value}, {"households": [{key: value}]}, {"tariff": {key: value}})
            assert any(validator.is_valid(place) for place in places), key


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
