"""What users' programs rely on. A line of public_interface.txt may be added, and never changed or removed."""

import dataclasses
import enum
import inspect
from pathlib import Path

import typer

import abm
import abm.extend
from abm.cli import app
from abm.scenario.json_schema import model_schema
from abm.simulation.model import Model
from tests.support import run

PINNED = Path(__file__).with_name("public_interface.txt")


def parameters(name, function):
    """A line for each, so that a further optional one only adds a line."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = parameter.default
        shown = "required" if default is parameter.empty else "optional" if callable(default) else repr(default)
        yield f"{name}({parameter.name}): {where}, {shown}"


def python_lines():
    for module in (abm, abm.extend):
        for short in module.__all__:
            name, thing = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if not inspect.isclass(thing):
                yield from parameters(name, thing)
                continue
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
            fields = [field.name for field in fields if not field.name.startswith("_")]
            declared = vars(thing) | (vars(Model) if thing is abm.Simulation else {})
            members = {key: value for key, value in declared.items() if not key.startswith(("_", "model_"))}
            yield from (f"{name}.{member}" for member in {*fields, *members})
            for member, value in members.items():
                if inspect.isfunction(value) and not issubclass(thing, enum.Enum):
                    yield from parameters(f"{name}.{member}", value)


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        for place, parameter in enumerate(command.params):
            spellings = parameter.opts if parameter.param_type_name == "option" else [f"argument {place}"]
            yield from (f"command {name} {spelling}" for spelling in spellings)


def key_lines():
    schema = model_schema()

    def walk(value, path):
        if "oneOf" in value and path:
            return
        if "$ref" in value:
            value = schema["$defs"][value["$ref"].rpartition("/")[2]]
        yield from (f"key {path}: {choice}" for choice in value.get("enum", ()))
        for inner in [*value.get("anyOf", ()), *filter(None, [value.get("items")])]:
            yield from walk(inner, path)
        for name, key in value.get("properties", {}).items():
            inner, default = f"{path}.{name}".lstrip("."), key.get("default")
            is_pinned = default is not None and not isinstance(default, dict) and inner != "format"  # That one rises.
            yield f"key {inner}" + f" = {default}" * is_pinned
            yield from walk(key, inner)

    yield from walk(schema, "")
    for name in ("FileSeries", "TimeOfUse", "SyntheticSeries", "Distribution"):
        yield from walk(schema["$defs"][name], f"<{name}>")


def result_lines():
    results = run("demo", {"period.end": "2025-04-08", "forecast": "naive"})
    yield from (f"summary {key}" for key in results.summary)
    yield from (f"{section} {key}" for section in ("totals", "counts") for key in results.summary[section])
    for table in ("households", "community", "homes", "ledger", "trades"):
        yield from (f"column {table}.{name}" for name in getattr(results, table))


def interface():
    return {*python_lines(), *command_lines(), *key_lines(), *result_lines()}


def test_the_public_interface_is_as_pinned():
    pinned, now = set(PINNED.read_text(encoding="utf-8").splitlines()), interface()
    assert sorted(pinned - now) == [], "these were promised to users"
    assert sorted(now - pinned) == [], "if these are meant to be public for good: python -m tests.test_public_interface"


if __name__ == "__main__":
    known = set(PINNED.read_text(encoding="utf-8").splitlines()) if PINNED.exists() else set()
    PINNED.write_text("\n".join(sorted(known | interface())) + "\n", encoding="utf-8", newline="\n")
