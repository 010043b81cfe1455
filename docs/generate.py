"""Writes reference.md and scenario.schema.json from the scenario's classes: `python docs/generate.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from abm.scenario.json_schema import file_schema, model_schema

HEAD = """\
# Scenario reference

This page lists every key of a scenario file, section by section. [Scenario files](scenarios.md) explains how to write
one. `python docs/generate.py` makes this page from the code, so do not edit it by hand.

- A key's name ends in its unit: `power_kw` is in kW, and `fee_eur_kwh` in EUR per kWh.
- A *slot* is one time step of the simulation.
- A *series* is a value that may change over time. Write a number, or the keys of a [file](#series-from-a-file), a
  [time of use](#series-by-time-of-use) or a [synthetic series](#synthetic-series). The *model's unit* of a series is
  kW, kW/kWp, EUR/kWh, kg/kWh or degC.
- Any value may be replaced by a [distribution](#distribution), from which it is then drawn.
- PV is photovoltaics, the DSO is the distribution system operator, VAT is value added tax, and a MILP is a
  mixed-integer linear programme.
"""
OWN_HEADINGS = {
    "FileSeries": "Series from a file",
    "TimeOfUse": "Series by time of use",
    "SyntheticSeries": "Synthetic series",
    "Distribution": "Distribution",
}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"string": "text", "boolean": "true or false", "object": "mapping", "integer": "whole number"}


class Reference:
    def __init__(self) -> None:
        self.schema = model_schema()
        self.headings = dict(OWN_HEADINGS)

    def text(self) -> str:
        sections = list(self.sections("Top level", self.schema, ""))
        for name, heading in OWN_HEADINGS.items():
            sections += self.sections(heading, self.schema["$defs"][name], "")
        return "\n".join([HEAD, *sections])

    def sections(self, heading: str, section: dict[str, Any], path: str) -> Iterator[str]:
        """The section's table, and then those of the sections that it is the first to name."""
        known, rows = set(self.headings), []
        for name, key in section["properties"].items():
            default = "required" if name in section.get("required", ()) else _default(key.get("default"))
            rows.append(f"| `{name}` | {self.kind(key, path + name)} | {default} | {_line(key['description'])} |")
        table = "\n".join(["| key | value | default | meaning |", "|---|---|---|---|", *rows])
        about = f"{_line(section['description'])}\n\n" if section is not self.schema else ""
        yield f"## {heading}\n\n{about}{table}\n"
        for name, inner in [(name, inner) for name, inner in self.headings.items() if name not in known]:
            yield from self.sections(inner, self.schema["$defs"][name], f"{inner}.")

    def kind(self, key: dict[str, Any], path: str) -> str:
        if "oneOf" in key:
            return "series"
        if "anyOf" in key:
            return " or ".join(self.kind(choice, path) for choice in key["anyOf"] if choice.get("type") != "null")
        if "$ref" in key:
            heading = self.headings.setdefault(key["$ref"].rpartition("/")[2], path)
            return f"[section](#{heading.replace('.', '')})"
        if "enum" in key:
            return ", ".join(f"`{choice}`" for choice in key["enum"])
        if key.get("type") == "array":
            if "prefixItems" in key:
                return f"list of {len(key['prefixItems'])}"
            return f"list: {self.kind(key['items'], path)}"
        bounds = ", ".join(f"{sign} {key[name]:g}" for name, sign in BOUNDS.items() if name in key)
        return f"{TYPES.get(key.get('type', ''), key.get('type', 'any'))} {bounds}".strip()


def _default(value: Any) -> str:
    if isinstance(value, dict):
        return f"`{value['method']}`" if "method" in value else ""
    return "" if value in (None, "") else f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def generated() -> dict[str, str]:
    return {"reference.md": Reference().text(), "scenario.schema.json": json.dumps(file_schema(), indent=1) + "\n"}


if __name__ == "__main__":
    for name, content in generated().items():
        Path(__file__).with_name(name).write_text(content, encoding="utf-8", newline="\n")
