"""Real-time control: a plan's prices and limits, kept so that each slot can be decided on what really happens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from abm.agents.task import PlanningTask
from abm.assets.charging import Charging
from abm.assets.device import Device, Now, Priority, State, Storage
from abm.assets.heat_pump import HeatPumps
from abm.assets.pv import Inverters
from abm.assets.throughput import CappedStore
from abm.core.arrays import Bools, Floats, Ints
from abm.market.meters import balance_kwh
from abm.optimize import worth as w
from abm.optimize.formulation import ties_of
from abm.optimize.problem import HeatStore, Hinge, Part, RuledStore

_ON_PLAN = 1e-6
"""In kW, kWh or kelvin: closer than this to its plan, a home has no reason to leave it."""
_PEAK_STEPS = ((0.0, 0.5), (0.5, 0.5), (1.5, 1.0))
"""kW above the month's peak, and the part of its price that is added there. So an excess is spread over slots."""
_RISK_PART = 0.1
"""The part of the capacity fee that a cost to go charges for a peak which load alone may cause. The whole fee would
count that risk many times: it is paid once a month, not in each slot, and the worst case is rarer than the others."""


class _StorePlaces(NamedTuple):
    """Where the steered stores are among a group's devices."""

    steered: list[int]
    levels: list[str | None]
    """For each of those, the entry of its state that says what it holds."""
    others: list[int]
    has_weather: bool
    """Whether the sun or the cold changes what any of them can do."""

    @staticmethod
    def of(names: Sequence[str], devices: Sequence[Device]) -> "_StorePlaces":
        places = {device.name: place for place, device in enumerate(devices)}
        steered = [places.pop(name) for name in names]
        own = [devices[place] for place in steered]
        levels = [device.level if isinstance(device, Storage) else None for device in own]
        return _StorePlaces(steered, levels, [*places.values()], any(isinstance(d, Inverters | HeatPumps) for d in own))


@dataclass
class Steering:
    """What a group's homes need to weigh a slot's bill against the worth of their stored energy.

    The arrays are those of `optimize.worth`. Their stores are the devices in `names`.
    """

    names: list[str]
    first: int
    needed: int
    """The number of slots before the next plan takes over."""
    step_h: float
    rows: Floats
    stores: Floats
    meters: Floats
    kinds: Ints
    """Each hinge's side, and what it does on a surprise. The first two hinges bind a home to an agreed plan, the third
    is the margin of import over export, then come the task's `local` ones, and the last are the month's peak."""
    cases: Floats
    """(homes, slots, cases): equally likely flows of load less PV."""
    outdoors_c: Floats
    tariff: Floats | None
    """(2, slots): the prices of import and export, as they were expected. None if the plan did not rest on them."""
    needed_kwh: Floats | None = None
    """As in `PlanningTask`."""
    _found: tuple[Floats, Ints, Floats, Floats] | None = field(default=None, repr=False)
    _places: _StorePlaces | None = field(default=None, repr=False)

    @property
    def is_hedged(self) -> bool:
        return self.cases.shape[2] > 1

    def power(self) -> dict[str, Floats]:
        return {name: self.rows[:, store, :, w.PLANNED].T.copy() for store, name in enumerate(self.names)}

    def fits(self, power: Mapping[str, Floats]) -> bool:
        """Whether `power` is still the plan that it was made for."""
        return all(name in power and np.array_equal(power[name], kw) for name, kw in self.power().items())

    def _costs_to_go(self, hedge: bool = False) -> tuple[Floats, Ints, Floats, Floats]:
        """They follow from the other arrays, so they are found when first needed and no checkpoint holds them."""
        if self._found is None:
            homes, stores, slots, _ = self.rows.shape
            shape = (homes, stores, min(self.needed, slots))
            curves, counts = np.empty((*shape, 2, w.PIECES + 2)), np.zeros(shape, np.int64)
            work = w.scratch(stores, len(self.kinds), self.cases.shape[2])
            own = np.empty((slots, 2, w.PIECES + 2)), np.zeros(slots, np.int64)
            w.find(
                self.rows,
                self.stores,
                self.meters,
                self.kinds,
                self.cases,
                self.step_h,
                hedge,
                curves,
                counts,
                *own,
                *work,
            )
            self._found = (curves, counts, *work)
        return self._found

    def hedge(self) -> None:
        """Let the plan allow for forecast errors: it becomes what real-time control would do on the forecast."""
        self._costs_to_go(hedge=True)

    def spread(self) -> None:
        """Use equally cheap slots evenly."""
        meters, others_kw = self.meters.copy(), self.rows[..., w.OTHERS].copy()
        meters[..., w.TIE] = 0.0
        work = w.scratch(len(self.names), len(self.kinds), 1)
        w.spread(self.rows, self.stores, meters, self.kinds, self.step_h, np.empty((meters.shape[1], 4)), *work)
        if self.is_hedged:  # The costs to go rest on these.
            self.rows[..., w.OTHERS] = others_kw

    def agreed(
        self, first: int, power: Mapping[str, Floats], energy: Floats | None, homes: Bools, firmness: Floats
    ) -> "Steering":
        """The same from slot `first` on, where `homes` have agreed to the plan `power` with somebody else.

        `firmness` is (2, slots): what they take a kWh to cost by which their devices add more than planned to the
        import, and to the export. `energy` is what their stores then hold, if the plan starts anew.
        """
        rest = slice(first - self.first, None)
        rows, meters = self.rows[:, :, rest].copy(), self.meters[:, rest].copy()
        nothing = np.zeros(meters.shape[1::-1])
        for store, name in enumerate(self.names):
            rows[homes, store, :, w.PLANNED] = power.get(name, nothing).T[homes]
        if energy is not None:
            rows[homes, :, 0, w.START] = energy[homes]
        fixed_kw = sum((kw for name, kw in power.items() if name not in self.names), nothing)
        meters[homes, :, w.FIXED] = fixed_kw.T[homes]
        w.trace(rows, self.stores, meters, homes)
        rows[homes, ..., w.WARM] = rows[homes, ..., w.LEVEL]
        net_kw = meters[..., w.BASE] + meters[..., w.FIXED] + rows[..., w.PLANNED].sum(axis=1)
        for hinge, price in enumerate(firmness):
            meters[homes, :, w.HINGES + 2 * hinge], meters[homes, :, w.HINGES + 2 * hinge + 1] = net_kw[homes], price
        sliced: dict[str, Any] = {
            "cases": self.cases[:, rest].copy(),
            "outdoors_c": self.outdoors_c[rest],
            "tariff": None if self.tariff is None else self.tariff[:, rest],
            "needed_kwh": None if self.needed_kwh is None else self.needed_kwh[rest],
        }
        return replace(
            self, first=first, needed=self.needed - rest.start, rows=rows, meters=meters, _found=None, **sliced
        )

    def energy(self, devices: Mapping[str, Device], states: Mapping[str, State]) -> Floats:
        """(homes, stores)"""
        energy = np.zeros(self.stores.shape[:2])
        for store, name in enumerate(self.names):
            if isinstance(device := devices[name], Storage):
                energy[:, store] = states[name][device.level]
        return energy

    def steer(
        self,
        now: Now,
        devices: Sequence[Device],
        states: Sequence[State],
        meter: State,
        wishes: list[Floats],
        local: Floats | None = None,
    ) -> None:
        """Change the `wishes` of the `devices` to the powers with the least bill now plus cost to go.

        `meter` is as in `Meters`. `local` replaces what was expected of an energy community in this slot.
        """
        row, size = now.slot - self.first, len(self.names)
        if self._places is None:
            self._places = _StorePlaces.of(self.names, devices)
        steered, levels, others, has_weather = self._places
        given, homes = np.zeros((2 + 2 * size, len(self.rows))), np.empty(len(self.rows), bool)
        np.subtract(now.load_kw, now.pv_kw, given[0])
        for place in others:
            if wishes[place] is not devices[place].zeros:
                given[1] += wishes[place]
        for store, place in enumerate(steered):
            given[2 + size + store] = wishes[place]
            if level := levels[store]:
                given[2 + store] = states[place][level]
        buy = sell = 0.0
        if self.tariff is not None:
            buy, sell = now.buy_eur_kwh - self.tariff[0, row], now.sell_eur_kwh - self.tariff[1, row]
        is_news = buy or sell or local is not None
        if self.is_hedged or is_news or abs(now.temperature_c - self.outdoors_c[row]) > _ON_PLAN:
            homes.fill(True)
        elif not w.off_plan(self.rows, self.meters, row, given, _ON_PLAN, homes):
            return
        slot: tuple[Floats, Floats, int] = self.rows, self.meters, row
        kinds, peak_kw = self.kinds, meter.get("peak_kw")
        if peak_kw is not None:  # A peak that has come is no longer a risk, and costs the whole fee.
            kinds = kinds.copy()
            kinds[-len(_PEAK_STEPS) :, 1] = w.STAYS
        if has_weather or is_news or peak_kw is not None:
            slot = *self._as_it_came(now, [devices[place] for place in steered], buy, sell, meter, local), 0
        curves, counts, work, numbers = self._found or self._costs_to_go()
        changed = w.decide(*slot, self.stores, kinds, curves, counts, row, self.step_h, given, homes, work, numbers)
        for store, place in enumerate(steered):
            if changed >> store & 1:
                wishes[place] = devices[place].follow(now, states[place], given[2 + size + store])

    def _as_it_came(
        self,
        now: Now,
        steered: Sequence[Device],
        buy: float,
        sell: float,
        meter: State,
        local: Floats | None,
    ) -> tuple[Floats, Floats]:
        """The slot's own `rows` and `meters`, with the actual weather, meter, and changes in the prices."""
        one = slice(now.slot - self.first, now.slot - self.first + 1)
        rows, meters = self.rows[:, :, one].copy(), self.meters[:, one].copy()
        if buy or sell:
            meters[..., w.PRICE] += sell
            meters[..., w.HINGES + 5] += buy - sell
        if local is not None:
            own = meters[:, 0, w.HINGES + 6 : w.HINGES + 10]
            meters[:, 0, w.HINGES + 5] += own[:, 1::2].sum(axis=1) - local[:, 1].sum(axis=0)
            own[:] = local.reshape(4, -1).T * (1, 1, -1, 1)
        if self.needed_kwh is not None and meter:
            meters[:, 0, w.HINGES + 6] = np.minimum(balance_kwh(meter) - self.needed_kwh[one.start], 0.0) / self.step_h
        if (peak_kw := meter.get("peak_kw")) is not None:
            steps = meters[:, 0, -2 * (1 + len(_PEAK_STEPS)) :: 2]
            steps += np.maximum(peak_kw - steps[:, 0], 0.0)[:, None]
        for store, device in enumerate(steered):
            if isinstance(device, Inverters):
                rows[:, store, 0, w.MOST] = np.maximum(now.pv_kw, 0.0) * device.curtailable
            elif isinstance(device, HeatPumps):
                rows[:, store, 0, : w.GAP] = np.transpose(device.heating(device.duty(now.slot, now.temperature_c)))
        return rows, meters

    def state(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.name.startswith("_")}


def steering_for(
    task: PlanningTask, power: Mapping[str, Floats], cases_kw: Floats | None, needed: int, tariff: Floats | None
) -> Steering | None:
    """The real-time control of the plan `power`, or None if no device can be steered.

    `cases_kw` is (cases, slots, homes), or None if the forecast is certain.
    """
    problem, outlook = task.problem, task.outlook
    parts = {device: part for device, found in task.parts if (part := _steered(device, found)) is not None}
    inverters = next((device for device, _ in task.parts if isinstance(device, Inverters)), None)
    # Cars and heat have needs of their own, so they are hedged first, and batteries around them.
    devices: list[Device] = sorted(parts, key=lambda device: -device.rank)
    devices += [inverters] if inverters and inverters.flexible else []
    if not devices:
        return None
    names, (slots, homes) = [device.name for device in devices], problem.base_kw.shape
    rows, stores = np.zeros((w.OTHERS + 1, len(names), slots, homes)), np.zeros((w.SPILLS + 1, len(names), homes))
    rows[w.TARGET], stores[w.KEPT], stores[w.USEFUL], stores[w.TOP_UP] = np.nan, 1.0, np.inf, np.nan
    for place, device in enumerate(devices):
        own, store = rows[:, place], stores[:, place]
        own[w.PLANNED] = power.get(device.name, 0.0)
        if isinstance(device, Inverters):
            own[w.MOST], own[w.FIRST : w.DRIFT], store[w.SPILLS] = outlook.pv_kw.clip(min=0) * device.curtailable, 1, 1
        elif isinstance(part := parts[device], HeatStore):
            _put_heat(own, store, part, float(outlook.buy_eur_kwh.mean()), problem.step_h)
        else:
            _put_store(own, store, part, problem.step_h)
        store[w.LAG] = w.LAGGING if isinstance(device, Charging | HeatPumps) else w.LEAVING_PLAN

    hinges = _hinges(task, sum(power.values(), problem.base_kw), cases_kw)
    meters = np.empty((w.HINGES + 2 * len(hinges), slots, homes))
    meters[w.BASE], meters[w.PRICE], meters[w.TIE] = problem.base_kw, problem.price, ties_of(problem)[0]
    meters[w.FIXED] = sum(kw for name, kw in power.items() if name not in names and name != Inverters.name)
    meters[w.CUT] = np.where(inverters.curtailable, 0.0, -inverters.export_kw) if inverters else -np.inf
    meters[w.SPILL] = outlook.pv_kw.clip(min=0) * inverters.curtailable if inverters else 0.0
    for place, (hinge, _) in enumerate(hinges):
        meters[w.HINGES + 2 * place], meters[w.HINGES + 2 * place + 1] = hinge.at_kw, hinge.price

    steering = Steering(
        names,
        outlook.first,
        needed,
        problem.step_h,
        rows.transpose(3, 1, 2, 0).copy(),
        stores.T.copy(),
        meters.T.copy(),
        np.array([(hinge.side, kind) for hinge, kind in hinges], np.int64),
        (problem.base_kw[None] if cases_kw is None else cases_kw).T.copy(),
        np.full(slots, np.nan) if outlook.temperature_c is None else outlook.temperature_c[:, 0].copy(),
        tariff,
        task.needed_kwh,
    )
    w.trace(steering.rows, steering.stores, steering.meters, np.ones(homes, bool))
    steering.rows[..., w.WARM] = steering.rows[..., w.LEVEL]
    return steering


def _steered(device: Device, parts: Sequence[Part]) -> RuledStore | HeatStore | None:
    if not isinstance(device, Storage) or not parts:
        return None
    part = parts[0].paced if isinstance(parts[0], CappedStore) else parts[0]
    return part if isinstance(part, RuledStore | HeatStore) else None


def _put_store(rows: Floats, numbers: Floats, store: RuledStore, step_h: float) -> None:
    rows[w.LEAST], rows[w.MOST], rows[w.GAP] = (
        -np.maximum(store.discharge_kw, 0.0),
        store.charge_kw,
        store.min_charge_kw,
    )
    rows[w.FIRST], rows[w.SECOND] = step_h / store.discharge_efficiency, step_h * store.charge_efficiency
    rows[w.TARGET], rows[w.USE], rows[w.START, 0] = store.target_kwh, store.use_kwh, store.energy_kwh
    numbers[w.LOW] = np.minimum(store.min_kwh, store.energy_kwh)
    numbers[w.HIGH] = np.maximum(store.max_kwh, store.energy_kwh)
    numbers[w.WEAR], numbers[w.SHORTFALL] = store.discharge_price, store.shortfall_price
    numbers[w.END], numbers[w.BELOW], numbers[w.ABOVE] = store.end_kwh, store.end_below_price, store.end_above_price
    numbers[w.VALUE], numbers[w.USEFUL] = store.end_value, store.end_value_kwh
    numbers[w.NO_EXPORT], numbers[w.NO_IMPORT] = store.never_exports, store.never_imports
    numbers[w.TOP_UP] = np.fmax.reduce(rows[w.TARGET], axis=0)


def _put_heat(rows: Floats, numbers: Floats, store: HeatStore, buy_eur_kwh: float, step_h: float) -> None:
    """A plan that keeps the mean temperature has paid for its warmth. So falling below its levels has a price: what
    it costs to hold a kWh of heat through the horizon, for each slot."""
    rows[: w.GAP] = store.heating
    rows[w.TARGET], rows[w.START, 0] = store.min_kwh, store.energy_kwh
    numbers[w.LOW], numbers[w.HIGH], numbers[w.KEPT] = store.min_kwh, store.max_kwh, store.kept
    numbers[w.SHORTFALL], numbers[w.END], numbers[w.BELOW] = (
        store.shortfall_price,
        store.normal_kwh,
        store.end_below_price,
    )
    heat_eur_kwh = max(buy_eur_kwh, 0.01) * step_h / np.maximum(store.heating.second_kwh_kw.mean(axis=0), 1e-9)
    numbers[w.COLD] = np.where(np.isnan(store.owed_kwh_h), 0.0, heat_eur_kwh * (1 - store.kept + 1 / rows.shape[1]))


def _hinges(task: PlanningTask, net_kw: Floats, cases_kw: Floats | None) -> list[tuple[Hinge, int]]:
    """A DSO's envelope binds the devices, and admits whatever load and PV turn out to be."""
    problem, penalty = task.problem, task.outlook.penalty
    own = [task.margin, *task.local]
    hinges = [(Hinge(0.0, 0.0, side), w.FOLLOWS) for side in (1, -1)] + [(hinge, w.STAYS) for hinge in own]
    for hinge in problem.hinges:
        if not any(hinge is each for each in own):
            hinges.append((hinge, w.ADMITS if np.max(hinge.price) == penalty * Priority.ENVELOPE else w.STAYS))
    if problem.peaks:
        level_kw, price = np.empty((2, *net_kw.shape))
        for peak in problem.peaks:
            level_kw[peak.slots] = np.maximum(peak.at_kw, net_kw[peak.slots].max(axis=0))
            price[peak.slots] = peak.price / problem.step_h
        risk_price = 0.0 * price
        if cases_kw is not None:
            # No store holds a peak below the mean flow of a bad day, and a month has such days. Trying wastes energy.
            level_kw, risk_price = np.maximum(level_kw, cases_kw[-2].mean(axis=0)), _RISK_PART * price
        hinges.append((Hinge(level_kw, risk_price), w.STAYS))
        hinges += [(Hinge(level_kw + above_kw, part * price), w.ADMITS) for above_kw, part in _PEAK_STEPS]
    return hinges
