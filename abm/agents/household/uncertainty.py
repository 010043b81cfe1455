"""What a group's homes think may happen, beside what their forecasts say."""

from typing import Any

from abm.assets.device import Outlook
from abm.core.arrays import Floats
from abm.forecast.method import rows
from abm.forecast.uncertainty import Uncertainty, quantiles
from abm.scenario.inputs import GroupInputs, Inputs
from abm.timeseries.clock import DAY_S

CASES = 7


class FlowUncertainty:
    """The uncertainty of the load and that of the PV, unless that forecast is perfect."""

    def __init__(self, inputs: Inputs, group: GroupInputs) -> None:
        history, homes = inputs.history, len(group.names)
        self._series: dict[str, Uncertainty] = {}
        for name, values, scale in (("load", group.load_kw, 1.0), ("pv", group.pv_profile, group.pv_scale)):
            spec = getattr(inputs.scenario.forecast, name)
            if values is None or spec.method == "perfect":
                continue

            def past(first: int, stop: int, values: Floats = values, scale: Any = scale) -> Floats:
                return rows(values, first + history, stop + history) * scale

            # A forecast from the past alone has to earn its weight against the usual day.
            trusted = spec.method not in ("naive", "sarima") or getattr(spec, "regressor", None) is not None
            self._series[name] = Uncertainty(past, inputs.grid.slots_in(DAY_S), homes, trusted)

    @property
    def is_certain(self) -> bool:
        return not self._series

    def cases_kw(self, now: int, outlook: Outlook, with_worst: bool) -> Floats | None:
        """(cases, slots, homes): equally likely flows of load less PV. None if nothing is known but the forecast.

        `with_worst` makes the last case the highest flow that any past day suggests, since that sets a capacity fee.
        """
        load_kw, pv_kw = (
            self._series[name].cases(now, outlook.first, forecast) if name in self._series else forecast[None]
            for name, forecast in (("load", outlook.load_kw), ("pv", outlook.pv_kw))
        )
        if (days := max(len(load_kw), len(pv_kw))) == 1:
            return None
        if (fewer := min(len(load_kw), len(pv_kw))) > 1:  # One series may have a longer history. Its last days count.
            days = fewer
        cases_kw = load_kw[-days:] - pv_kw[-days:]
        if abs(cases_kw - outlook.base_kw).max() <= 1e-9:
            return None
        likely_kw = quantiles(cases_kw, CASES)
        if with_worst:
            likely_kw[-1] = cases_kw.max(axis=0)
        return likely_kw

    def state(self) -> dict[str, Any]:
        return {name: series.state() for name, series in self._series.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, series in self._series.items():
            series.restore(state[name])
