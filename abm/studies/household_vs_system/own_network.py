"""The user's PyPSA network: reading it, laying it on the scenario's period, and cutting it to the sample."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError, suggest
from abm.studies.household_vs_system.power_system import PowerSystem, quiet_pypsa
from abm.studies.household_vs_system.sample import Sample
from abm.timeseries.grid import TimeGrid

_CAPACITIES = {"generators": "p_nom", "storage_units": "p_nom", "links": "p_nom"}
_CAPACITIES |= {"stores": "e_nom", "lines": "s_nom", "transformers": "s_nom"}
_NEARLY_ALL = 0.98


class OwnNetwork:
    """`grid` holds its snapshots that lie in the scenario's period."""

    def __init__(self, file: str, bus: str | None, period: TimeGrid) -> None:
        self.path = Path(file).expanduser()
        self.cautions: list[str] = []
        if not self.path.exists():
            raise InputError(f"--param network: {file} does not exist. Give a PyPSA netCDF file or CSV folder.")
        with quiet_pypsa() as pypsa:
            self._network = self._read(pypsa)
            self._bus = self._choose_bus(bus)
            self._fix_capacities()
        self.grid, self._snapshots = self._align(period)

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for file in sorted(self.path.glob("*.csv")) if self.path.is_dir() else [self.path]:
            digest.update(file.read_bytes())
        return digest.hexdigest()

    def cut(self, sample: Sample) -> PowerSystem:
        """The network on the sample's slots. Limits on total energy or emissions shrink in proportion."""
        network = self._network
        if len(sample) < len(network.snapshots) and len(network.stores) + len(network.storage_units):
            self.cautions.append(
                f"Only {len(sample):,} of the {len(network.snapshots):,} snapshots of {self.path.name} are solved, "
                "while its stores keep their size and initial content. That flatters seasonal storage."
            )
        total_h = network.snapshot_weightings["generators"].sum()
        with quiet_pypsa():
            network.set_snapshots(self._snapshots[sample.slots])
            network.snapshot_weightings.loc[:, :] = sample.step_h
            network.snapshot_weightings["generators"] = total_h / len(sample)
        return PowerSystem(self.path.resolve().name, network, self._bus)

    def _read(self, pypsa: Any) -> Any:
        try:
            network = pypsa.Network(self.path)
        except Exception as error:  # Each format's reader has its own.
            raise InputError(
                f"{self.path}: PyPSA cannot read it ({str(error).partition(chr(10))[0]}). "
                "Write it with export_to_netcdf or export_to_csv_folder."
            ) from None
        if network.buses.empty:
            raise InputError(f"{self.path} has no buses. Write it with export_to_netcdf or export_to_csv_folder.")
        if network.has_scenarios or not isinstance(network.snapshots, pd.DatetimeIndex) or len(network.snapshots) < 2:
            raise InputError(
                f"{self.path}: its snapshots should be times in UTC, with no investment periods or scenarios. "
                "Export one year of it, with dated snapshots."
            )
        try:
            network.consistency_check(strict=["unknown_buses", "static_power_attrs"])
        except ValueError as error:
            raise InputError(f"{self.path}: {error}. Mend it until its consistency_check() passes.") from None
        return network

    def _choose_bus(self, bus: str | None) -> str:
        buses = list(self._network.buses.index)
        if bus is None and len(buses) == 1:
            return str(buses[0])
        if bus not in buses:
            fault = "has several buses" if bus is None else f"has no bus '{bus}'"
            hint = suggest(bus or "", buses) if len(buses) <= 30 else f"Its first is '{buses[0]}'."
            raise InputError(f"{self.path} {fault}. Name the prosumers' with --param bus=NAME. {hint}")
        return str(bus)

    def _fix_capacities(self) -> None:
        """The study dispatches a given system, so an expansion must have been solved."""
        tables = [(getattr(self._network, name), size) for name, size in _CAPACITIES.items()]
        built = pd.concat([table.loc[table[f"{size}_extendable"], f"{size}_opt"] for table, size in tables])
        if built.empty:
            return
        if not (built > 0).any():
            raise InputError(
                f"{self.path}: '{built.index[0]}' is extendable and has no optimised capacity. "
                "Solve the expansion in PyPSA and export the result, or give fixed capacities."
            )
        self._network.optimize.fix_optimal_capacities()
        self.cautions.append(f"The extendable parts of {self.path.name} are fixed at their optimised capacities.")

    def _align(self, period: TimeGrid) -> tuple[TimeGrid, pd.DatetimeIndex]:
        snapshots = self._network.snapshots
        times = snapshots.tz_localize("UTC").as_unit("ns")
        steps_s = np.unique((times[1:] - times[:-1]).total_seconds())
        if len(steps_s) > 1 or not 60 <= steps_s[0] <= 6 * 3600:
            raise InputError(f"{self.path}: its snapshots should be evenly spaced, by 6 hours at most. Resample it.")
        step = pd.Timedelta(seconds=steps_s[0])
        if not np.allclose(self._network.snapshot_weightings["objective"], steps_s[0] / 3600):
            self.cautions.append(f"The snapshot weightings of {self.path.name} are replaced by the snapshots' length.")

        def moved(years: int) -> pd.DatetimeIndex:
            return times + (times[0] + pd.DateOffset(years=years) - times[0])

        def inside(years: int) -> np.ndarray:
            return np.asarray((moved(years) >= period.start) & (moved(years) + step <= period.end))

        options = range(period.start.year - times[-1].year - 1, period.end.year - times[0].year + 2)
        years = max(sorted(options, key=abs), key=lambda shift: inside(shift).sum())
        kept = inside(years)
        if kept.sum() < 2:
            raise InputError(
                f"{self.path}: its snapshots, {times[0]:%d %B} to {times[-1]:%d %B}, miss the scenario's period in "
                "any year. Change `period`, or the snapshots."
            )
        if years:
            self.cautions.append(
                f"The snapshots of {self.path.name} are moved by {years:+d} years onto the scenario's period, "
                "so the homes and the system do not share their weather."
            )
        grid = TimeGrid(moved(years)[kept][0], int(steps_s[0]), int(kept.sum()), period.timezone)
        if (share := (grid.end - grid.start) / (period.end - period.start)) < _NEARLY_ALL:
            self.cautions.append(f"{self.path.name} covers {share:.0%} of the scenario's period. The rest is left out.")
        return grid, snapshots[kept]
