"""Battery ageing: rainflow counts of the state of charge, and the capacity that time and those cycles take."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from abm.analysis.economics import years_in
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.spec import Fraction, Positive, Spec
from abm.simulation.results import Results

END_OF_LIFE_FADE = 0.2
_CYCLE_LIFE = {0.025: 400e3, 0.05: 200e3, 0.1: 40e3, 0.25: 10e3, 0.5: 4e3, 0.8: 3e3, 1.0: 3e3}
_LABELS = ["battery", "household"]
_FADES = ["full_cycles_per_year", "calendar_fade_pct_per_year", "cycle_fade_pct_per_year", "fade_pct_per_year"]


class AgeingModel(Spec):
    """How a battery loses capacity, for `battery_ageing`.

    It loses some with time (calendar fade) and some with use (cycle fade). The two add up, and both are linear.
    """

    calendar_fade: Fraction = 0.0133
    """The share of the capacity lost in a year, whatever the use (Schram et al. 2018)."""
    cycle_life: list[tuple[Annotated[Positive, Field(le=1)], Positive]] = Field(list(_CYCLE_LIFE.items()), min_length=1)
    """Pairs of a cycle's depth, as a share of the capacity, and the number of such cycles that leave 80% of it."""

    @field_validator("cycle_life")
    @classmethod
    def _in_order(cls, curve: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(deeper[0] <= before[0] for before, deeper in pairwise(curve)):
            raise InputError("should list each depth once, from shallow to deep, such as [[0.1, 40000], [1, 3000]]")
        return curve

    def wear(self, depth: Floats) -> Floats:
        """The share of its cycle life that one cycle of each `depth` takes.

        The curve is interpolated on logarithmic axes. Beyond its ends, wear is proportional to depth.
        """
        depths, cycles = np.array(self.cycle_life).T
        within = np.clip(depth, depths[0], depths[-1])
        return depth / within / np.exp(np.interp(np.log(within), np.log(depths), np.log(cycles)))

    def fade(self, cycles: pd.DataFrame, years: float) -> dict[str, float]:
        """The yearly figures of a battery that made the `cycles` of `count_cycles` in so many `years`."""
        depth, count = cycles["depth"].to_numpy(), cycles["count"].to_numpy() / years
        calendar, cycling = 100 * self.calendar_fade, 100 * END_OF_LIFE_FADE * float(count @ self.wear(depth))
        return dict(zip(_FADES, (float(count @ depth), calendar, cycling, calendar + cycling), strict=True))


def turning_points(soc: ArrayLike) -> Floats:
    """The ends of a series and its reversals, which is all that rainflow counting needs. Rounding noise is dropped."""
    levels: Floats = np.asarray(soc, dtype=np.float64).round(9)
    levels = np.concatenate([levels[:1], levels[1:][levels[1:] != levels[:-1]]])
    if len(levels) < 3:
        return levels
    rising = levels[1:] > levels[:-1]
    return levels[np.concatenate([[True], rising[1:] != rising[:-1], [True]])]


def count_cycles(soc: ArrayLike) -> pd.DataFrame:
    """The rainflow cycles (ASTM E1049) of a state of charge: `depth`, `mean_soc`, and a `count` of 1 or 0.5."""
    import rainflow

    points = turning_points(soc).tolist()
    # The package overlooks the last point of a series of two, and takes no notice of a repeated one.
    cycles = [cycle[:3] for cycle in rainflow.extract_cycles(points + points[-1:]) if cycle[0] > 0]
    return pd.DataFrame(np.array(cycles, dtype=np.float64).reshape(-1, 3), columns=["depth", "mean_soc", "count"])


def battery_cycles(results: Results) -> pd.DataFrame:
    """Count the charge cycles of each battery in a run, by the rainflow method.

    Returns:
        A row for each cycle. `battery` is `home`, `share` or `ces`, and `household` is empty for the last. `depth` and
        `mean_soc` are fractions of the capacity, and `count` is 0.5 for a half cycle.
    """
    columns = [*_LABELS, "depth", "mean_soc", "count"]
    tables = [cycles.assign(battery=kind, household=name)[columns] for kind, name, _, cycles in _batteries(results)]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def battery_ageing(results: Results, model: AgeingModel | None = None) -> pd.DataFrame:
    """Estimate how fast each battery of a run loses capacity.

    A home's `share` of the community battery ages as if it were a battery of its own. If shares are divided anew, its
    state of charge refers to its size at the time, and `capacity_kwh` is its first size. What the real cells go through
    is in the row `ces`.

    Args:
        results: The results of a run.
        model: The rates of fade, if not the default ones.

    Returns:
        A row for each battery, with `full_cycles_per_year` and `fade_pct_per_year`, the percentage of its capacity that
        it would lose in a year of such use. Further columns split that into calendar and cycle fade.
    """
    period = results.summary["period"]
    years = years_in((pd.Timestamp(period["end"]) - pd.Timestamp(period["start"])) / pd.Timedelta(hours=1))
    rows = [
        (kind, name, capacity_kwh, *(model or AgeingModel()).fade(cycles, years).values())
        for kind, name, capacity_kwh, cycles in _batteries(results)
    ]
    return pd.DataFrame(rows, columns=[*_LABELS, "capacity_kwh", *_FADES])


def _batteries(results: Results) -> Iterator[tuple[str, str, float, pd.DataFrame]]:
    """Each battery's kind, household, capacity and cycles. The tables are read a few days at a time."""
    homes, ces = results.homes, results.summary["ces"]
    names = {"ces": [""]} | dict.fromkeys(("home", "share"), homes["household"].tolist())
    sizes = {
        kind: homes[[f"{device}_capacity_kwh", f"{device}_initial_kwh"]].to_numpy().T
        for kind, device in (("home", "battery"), ("share", "share"))
        if f"{device}_capacity_kwh" in homes
    }
    if ces:
        sizes["ces"] = np.array([[ces["capacity_kwh"]], [ces["initial_kwh"]]])
    points: dict[tuple[str, int], list[Floats]] = defaultdict(list)
    for part in results._in_parts():
        both = part.households["energy_kwh"].to_numpy()
        share = part.households["share_energy_kwh"].to_numpy() if "share" in sizes else 0.0
        stored = {"home": both - share, "share": share, "ces": part.community["ces_energy_kwh"].to_numpy()}
        for kind, (capacity_kwh, _) in sizes.items():
            energy_kwh, size_kwh = np.reshape(stored[kind], (-1, len(capacity_kwh))), capacity_kwh
            if kind == "share" and "share_part" in part.households.column_names:
                size_kwh = part.households["share_part"].to_numpy().reshape(energy_kwh.shape) * ces["capacity_kwh"]
            soc = energy_kwh / np.where(size_kwh > 0, size_kwh, np.inf)
            for column in np.flatnonzero(capacity_kwh).tolist():
                points[kind, column].append(turning_points(soc[:, column]))
    for (kind, column), turns in points.items():
        capacity_kwh, initial_kwh = sizes[kind][:, column]
        cycles = count_cycles(np.concatenate([[initial_kwh / capacity_kwh], *turns]))
        yield kind, names[kind][column], capacity_kwh, cycles
