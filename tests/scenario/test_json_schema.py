import json
from pathlib import Path

import jsonschema
import pytest

from abm.scenario.json_schema import file_schema
from abm.scenario.loading import bundled
from abm.scenario.yaml_text import parse_yaml
from docs.generate import generated
from tests.support import SHARED

DOCS = Path(__file__).parents[2] / "docs"
FILES = [*bundled().values(), *(path for path in SHARED.glob("acceptance/*.yaml") if path.stem != "expected")]


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(file_schema())
    return jsonschema.Draft202012Validator(file_schema())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_real_files_satisfy_the_schema(validator, path):
    assert list(validator.iter_errors(parse_yaml(path.read_text(encoding="utf-8"), path.name)[0])) == []


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("households: [{pv: {kwp: {distribution: uniform, min: 1, max: 5}}}]", True),
        ("forecast: {load: naive, price: {method: noisy, error: 0.2}}", True),
        ("households: [{pv: {kwP: 4}}]", False),
        ("households: [{pv: {kwp: -4}}]", False),
        ("aggregator: {balancing: follow}", False),
    ],
)
def test_the_schema_tells_right_from_wrong(validator, text, valid):
    assert validator.is_valid(parse_yaml(text, "text")[0]) == valid


def test_the_reference_lists_the_keys_that_the_code_has():
    """Only keys and their meanings are compared, as pydantic's releases differ in the rest."""
    fresh = generated()
    stored = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert [row.split("|")[1::3] for row in stored.splitlines()] == [
        row.split("|")[1::3] for row in fresh["reference.md"].splitlines()
    ], "run: python docs/generate.py"
    old, new = json.loads((DOCS / "scenario.schema.json").read_bytes()), json.loads(fresh["scenario.schema.json"])
    assert {name: list(section["properties"]) for name, section in old["$defs"].items()} == {
        name: list(section["properties"]) for name, section in new["$defs"].items()
    }
