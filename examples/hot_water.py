"""A plugin with an asset, a strategy, a forecaster and a mechanism for the distribution system operator (DSO).

    abm run examples/hot-water.yaml --plugin examples/hot_water.py

docs/extending.md explains each method. One object serves a whole group of homes, so arrays have a value for each home.
Arrays that cover a plan have a row for each slot (time step) and a column for each home.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm import InputError, extend
from abm.extend import Feeder, Hinge, Now, Outlook, Priority, Site, Store

State = Mapping[str, np.ndarray]
Power = dict[str, np.ndarray]


@extend.asset("boiler")
class Boiler(extend.Device):
    """An electric water heater with a lossless tank, which starts half full.

    The home uses `daily_kwh` of hot water, spread evenly over the local `hours`. It is drawn at the end of each slot.
    """

    recorded = ("stored_kwh", "unserved_kwh")

    def __init__(
        self,
        site: Site,
        power_kw: float = 2.0,
        tank_kwh: float = 8.0,
        daily_kwh: float = 6.0,
        hours: Sequence[int] = (7, 8, 19, 20),
    ) -> None:
        super().__init__(site)
        if not all(isinstance(size, int | float) and size > 0 for size in (power_kw, tank_kwh, daily_kwh)):
            raise InputError("A boiler's power_kw, tank_kwh and daily_kwh should be numbers above zero.")
        if not (isinstance(hours, list | tuple) and hours and all(hour in range(24) for hour in hours)):
            raise InputError("A boiler's hours should be a list of whole hours from 0 to 23, such as [7, 19].")
        if self.step_h > 1 or (draw_kwh := daily_kwh / len(set(hours)) * self.step_h) > tank_kwh:
            raise InputError("A boiler needs slots of at most 1h, whose hot water fits in the tank. Shorten the step.")
        # Arrays cover all homes of the group, so a home without a boiler gets one of size zero.
        self.power_kw, self.tank_kwh = np.where(site.owners, power_kw, 0.0), np.where(site.owners, tank_kwh, 0.0)
        self.draw_kwh = np.outer(site.grid.local.hour.isin(hours), draw_kwh * site.owners)

    def initial_state(self) -> State:
        return {"stored_kwh": self.tank_kwh / 2, "unserved_kwh": self.zeros}

    def parts(self, outlook: Outlook, state: State) -> list[Any]:
        """Describe the tank to the home's optimiser, as a store that can only charge.

        It must hold enough for each draw of hot water. It should also end the plan half full, which gives way first.
        """
        draw_kwh = self.draw_kwh[outlook.first : outlook.stop]
        tank = Store(
            energy_kwh=state["stored_kwh"],
            min_kwh=0.0,
            max_kwh=self.tank_kwh,
            charge_kw=self.power_kw,
            discharge_kw=0.0,
            target_kwh=draw_kwh,
            use_kwh=draw_kwh,
            shortfall_price=outlook.penalty * Priority.COMFORT,
            end_kwh=self.tank_kwh / 2,
            end_below_price=outlook.penalty * Priority.END_TARGET,
        )
        return [tank]

    def reach_kw(self, outlook: Outlook, side: int) -> np.ndarray:
        """The most that it can add to the home's import (`side` 1). It never exports."""
        return self.power_kw if side > 0 else self.zeros

    def wish(self, now: Now, state: State, setpoint: np.ndarray | None) -> np.ndarray:
        """Without a setpoint, keep the tank full. With one, follow it, but heat at least what the tap needs now."""
        most_kw = np.clip((self.tank_kwh - state["stored_kwh"]) / self.step_h, 0.0, self.power_kw)
        if setpoint is None:
            return most_kw
        least_kw = np.maximum(self.draw_kwh[now.slot] - state["stored_kwh"], 0.0) / self.step_h
        return np.minimum(np.maximum(setpoint, least_kw), most_kw)

    def spare(self, now: Now, state: State, kw: np.ndarray, side: int, urgent: bool) -> np.ndarray:
        """The power that may be held back: what the tap does not need now, or all of it if that is `urgent`."""
        if side < 0:
            return self.zeros
        return kw if urgent else np.maximum(kw - self.wish(now, state, self.zeros), 0.0)

    def advance(self, now: Now, state: State, kw: np.ndarray) -> State:
        """The tank after a slot. Hot water that it could not supply counts as unserved."""
        left_kwh = state["stored_kwh"] + kw * self.step_h - self.draw_kwh[now.slot]
        return {"stored_kwh": np.maximum(left_kwh, 0.0), "unserved_kwh": np.maximum(-left_kwh, 0.0)}

    def columns(self, kw: np.ndarray, states: State) -> dict[str, np.ndarray]:
        own = {"boiler_stored_kwh": states["stored_kwh"], "unserved_kwh": states["unserved_kwh"]}
        return super().columns(kw, states) | own


@extend.strategy("solar_diverter")
class SolarDiverter(extend.Optimal):
    """Plans as the strategy `optimal` does. In real time, it sends any remaining solar surplus to the boiler."""

    def act(self, now: Now, states: Mapping[str, State], planned: Power) -> Power:
        if "boiler" not in planned:
            return {}
        export_kw = np.maximum(now.pv_kw - now.load_kw - sum(planned.values()), 0.0)
        return {"boiler": planned["boiler"] + export_kw}


@extend.forecaster("like_days")
class LikeDays(extend.Forecaster):
    """Forecasts the mean of the same time of day over the last `days`, separately for working days and weekends."""

    def __init__(self, days: int = 14) -> None:
        self.history_s = days * 86_400

    def predict(self, past: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
        return past.groupby(_kind_of_time(past.index)).mean().reindex(_kind_of_time(times))


def _kind_of_time(times: pd.DatetimeIndex) -> pd.Index:
    """A label that like times share: the minute of the day, plus 1,440 at weekends."""
    return times.hour * 60 + times.minute + 1440 * (times.day_of_week >= 5)


@extend.mechanism("capacity_band")
class CapacityBand(extend.Mechanism):
    """Each home pays the DSO `price_eur_kwh` for the part of its import that lies above `band_kw`."""

    def __init__(self, dso: Any, band_kw: float = 2.0, price_eur_kwh: float = 0.25) -> None:
        super().__init__(dso)
        self.band_kw, self.price_eur_kwh = band_kw, price_eur_kwh

    def terms(self, announce: Callable[[], Any]) -> list[list[Hinge]]:
        """Tell the homes about the charge, so that their plans avoid it. This moves no money."""
        return [[Hinge(self.band_kw, self.price_eur_kwh)] for _ in announce().planners]

    def pay(self, feeder: Feeder) -> np.ndarray:
        """Collect the charge. It is negative, because this method returns what the DSO pays."""
        above_kw = np.maximum(feeder.meters_kw - self.band_kw, 0.0)
        if feeder.ces:  # The last meter is then the community battery's, which has no band.
            above_kw[-1] = 0.0
        return -self.price_eur_kwh * above_kw * feeder.step_h
