"""The scenario's homes, reduced to classes and scaled up to a region's prosumers."""

from dataclasses import dataclass

import numpy as np

from abm.assets.device import Owned
from abm.core.arrays import Floats
from abm.scenario.inputs import GroupInputs, Inputs
from abm.studies.household_vs_system.sample import Sample
from abm.timeseries.synthetic import SyntheticSeries, World


@dataclass(frozen=True)
class Homes:
    """Series have a row for each slot of the sample, and a column for each class."""

    names: list[str]
    counts: Floats
    """The prosumers in each class."""
    load_kw: Floats
    pv_yield: Floats
    """kW per kWp."""
    sample: Sample

    def mean(self, values: Floats) -> Floats:
        """The mean over all prosumers."""
        return values @ self.counts / self.counts.sum()

    def mega(self, values: Floats) -> Floats:
        """The total of all prosumers, from kW to MW or from kWh to MWh."""
        return values @ self.counts / 1000


def choose_homes(inputs: Inputs, sample: Sample, classes: int, prosumers: int) -> Homes:
    """Rank the homes by use and cut them into classes. The middle home of each is scaled to its class's mean use."""
    period = slice(inputs.history, None)
    members = [(group, column) for group in inputs.groups for column in range(len(group.names))]
    use = np.concatenate([group.load_kw[period].mean(axis=0) for group in inputs.groups])
    world = World(inputs.grid, inputs.scenario.seed, inputs.scenario.location)
    names, counts, loads, yields = [], [], [], []
    for ranks in np.array_split(np.argsort(use, kind="stable"), min(classes, len(members))):
        middle = ranks[len(ranks) // 2]
        group, column = members[middle]
        names.append(group.names[column])
        counts.append(prosumers * len(ranks) / len(members))
        scale = use[ranks].mean() / use[middle] if use[middle] > 0 else 1.0
        loads.append(sample.means(group.load_kw[period, column], inputs.grid) * scale)
        if (known := group.pv_yield(column)) is None:
            profile = world.series(SyntheticSeries(synthetic="pv"), names[-1:])[:, 0]
        else:
            profile = known[period]
        yields.append(sample.means(profile, inputs.grid).clip(min=0))
    return Homes(names, np.array(counts), np.column_stack(loads), np.column_stack(yields), sample)


def lacks_pv_yield(group: GroupInputs) -> bool:
    return any(group.pv_yield(column) is None for column in range(len(group.names)))


def omissions(inputs: Inputs) -> list[str]:
    """What the study needs and the scenario lacks, and what the scenario has and the study leaves out."""
    cautions = []
    for group in inputs.groups:
        where = f"Group '{group.spec.name}'"
        if lacks_pv_yield(group):
            cautions.append(
                f"{where} has no PV yield per kWp for some or all homes, so they get a synthetic one. Give `pv.kwp` "
                "and `pv.profile`."
            )
        if group.spec.net is not None:
            cautions.append(f"{where} gives only the meter's flow, so its import stands in for its load.")
        devices = [
            key
            for key, value in group.spec
            if key != "pv" and any(isinstance(each, Owned) for each in (value if isinstance(value, list) else [value]))
        ]
        if devices:
            cautions.append(f"{where} buys its PV and battery anew. The study leaves out its {', '.join(devices)}.")
    return cautions
