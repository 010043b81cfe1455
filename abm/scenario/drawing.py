"""Drawing a scenario's distributions with its seed: for each home within a group's equipment, and else once a run.

A draw is the quantile at a share that follows from the seed, the key and the home's name alone. Two scenarios on one
seed therefore put a home at the same place in their distributions, even where those differ.
"""

from typing import Any

from abm.core.errors import InputError
from abm.core.streams import derive_seed
from abm.scenario.distributions import Distribution
from abm.scenario.home_table import HomeRow, home_settings
from abm.scenario.households import Group
from abm.scenario.origins import Key, Origins, dotted
from abm.scenario.schema import Scenario
from abm.scenario.series import KINDS
from abm.scenario.validation import build
from abm.scenario.varying import distributions_in

_OF_THE_GROUP = {
    "name",
    "count",
    "table",
    "sessions",
    "load",
    "net",
    "peak_limit_kw",
    "control",
    "tariff",
    "assets",
    "ownership",
    "profile",
    "power",
}
_CURE = "That value was drawn with seed {}. Bound its distribution with `min` and `max`."


class Draws:
    """`scenario` has the run's values in the place of its distributions, and `values` lists them by dotted key."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.values: dict[str, Any] = {}
        self.keys: list[str] = []
        """The keys of all that is drawn, for the run or for each home."""
        self._for_homes: set[Key] = set()
        if not scenario._varying:
            return
        self._data = scenario.stated(exclude_unset=True)
        self.keys = [dotted(key) for key, _ in distributions_in(self._data)]
        try:
            drawn, values = build(Scenario, self._data, scenario._origins, self._for_the_run)
        except InputError as error:
            raise InputError(f"{error} {_CURE.format(scenario.seed)}") from None
        drawn._origins, drawn._varying = scenario._origins, scenario._varying
        self.scenario = drawn
        self.values = {dotted(key): value for key, value in values.items() if key not in self._for_homes}

    def homes(self, index: int, names: list[str]) -> list[Group]:
        """The settings of the group `index` for each of its homes."""
        group, at = self.scenario.households[index], ("households", index)
        if not any(key[:2] == at for key in self._for_homes):
            return [group] * len(names)
        return [self._home(at, name) for name in names]

    def written(self, index: int) -> dict[str, Any]:
        """The keys that the group `index` states, with its distributions in their place."""
        group = self.scenario.households[index]
        return self._data["households"][index] if self.scenario._varying else group.model_dump(exclude_unset=True)

    def rows(self, index: int, rows: list[HomeRow]) -> list[Group]:
        """The same for a group with a table, whose cells come before the group's values."""
        group, at = self.scenario.households[index], ("households", index)
        written = self.written(index)
        for key in group.unfinished.keys() - rows[0].sections:
            if not (group.table and key in group.table.ignore):
                self._built(at, "", {key: written[key]}, self.scenario._origins)  # No row completes it, so this fails.
        homes = []
        for row in rows:
            data, cells = home_settings(group, written, row)
            # A fault of the home as a whole, or a key that it lacks, belongs to its row.
            origins = Origins({at: row.place} | {(*at, *key): place for key, place in cells.items()})
            homes.append(self._built(at, row.name, data, origins))
        return homes

    def _built(self, at: Key, name: str, data: dict[str, Any], origins: Origins) -> Group:
        def pick(key: Key, spec: Distribution) -> Any:
            return self._draw(key, spec, name if self._is_for_homes(key) else "")

        return build(Group, data, origins, pick, at)[0]

    def _home(self, at: Key, name: str) -> Group:
        try:
            return self._built(at, name, self._data["households"][at[1]], self.scenario._origins)
        except InputError as error:
            raise InputError(f"{error} This is the home '{name}'. {_CURE.format(self.scenario.seed)}") from None

    def _for_the_run(self, key: Key, spec: Distribution) -> Any:
        if self._is_for_homes(key):
            self._for_homes.add(key)
            return spec.quantile(0.5)
        return self._draw(key, spec, "")

    def _draw(self, key: Key, spec: Distribution, home: str) -> Any:
        # List entries go by their name, so that a further group or appliance changes no other draw.
        steps = [
            section.get("name", step) if isinstance(step, int) and isinstance(section, dict) else step
            for step, section in zip(key, self._sections(key), strict=True)
        ]
        if key[0] == "households" and len(key) > 2 and key[2] != "name" and steps[1] == key[1]:
            steps[1] = Group.model_fields["name"].default
        # A distribution that was itself chosen has its parent's key, and must not follow its parent's share.
        written = self._sections(key)[-1]
        chosen = [] if written is None or written.get("values", []) == spec.values else [repr(spec)]
        bits = derive_seed(self.scenario.seed, "draw", *steps, *chosen, home) >> 10
        return spec.quantile(bits / 2**53)

    def _sections(self, key: Key) -> list[Any]:
        """What is written at each step of `key`, or None inside a section that is itself drawn."""
        sections: list[Any] = [self._data]
        for step in key:
            around = sections[-1]
            is_open = isinstance(around, list) or (isinstance(around, dict) and step in around)
            sections.append(around[step] if is_open else None)
        return sections[1:]

    def _is_for_homes(self, key: Key) -> bool:
        if key[0] != "households" or len(key) < 3 or key[2:] in (("pv",), ("appliances",)):
            return False
        sections = self._sections(key)
        if sections[1] is None or "distribution" in sections[1] or _OF_THE_GROUP.intersection(key[2:]):
            return False
        return not any(isinstance(section, dict) and section.keys() & set(KINDS) for section in sections)
