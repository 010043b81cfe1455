"""A learner who sets the devices of some homes.

It has the last word in delivery, over the strategy that the scenario gives those homes. That strategy still plans and
announces, and rehearsals play it alone: nobody can know an action before the observation that it answers.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abm.agents.household.group import HouseholdGroup
from abm.agents.household.single import EachHome, HomeStrategy
from abm.agents.household.strategies import STRATEGIES, Homes, Power, Strategy
from abm.agents.neighbourhood import Neighbourhood
from abm.assets.device import Now, State
from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.core.mind import Mind, Outcome
from abm.learning import devices
from abm.learning.observing import Ahead, Observer, Present, clock, listed, parsed, spelled_out
from abm.learning.role import Learner, Role, checked_reward, layered
from abm.market.tariff import BillingPeriods
from abm.scenario.schema import Scenario

_USUAL = ("day_sin", "day_cos", "weekend", "load_kw", "pv_kw", "buy_eur_kwh", "sell_eur_kwh")
_PEAK = "month_peak_kw"


class Moment(NamedTuple):
    """A group's homes in the slot that is being decided."""

    slot: int
    now: Now
    states: dict[str, State]
    peak_kw: Floats | float


class HomesRole(Role):
    """The role of a learner who sets some devices of the chosen homes."""

    registry = STRATEGIES

    def __init__(
        self,
        model: Neighbourhood,
        homes: Iterable[str] | None,
        actions: Iterable[str] | None,
        observations: Iterable[str] | None,
    ) -> None:
        groups = model.groups
        wanted = None if actions is None else listed(actions, "actions")
        if homes is None:
            able = [group for group in groups if {*_settable([group])} & {*(wanted or _settable(groups))}]
            homes = [group.name for group in able or groups]
        self.columns = _chosen(groups, listed(homes, "homes"))
        """By the name of each group: its chosen homes, or None for all."""
        groups = [group for group in groups if group.name in self.columns]
        if not (settable := _settable(groups)):
            raise InputError("These homes have no device to set. Give them one, such as a battery, or choose others.")
        for name in wanted or ():
            if name not in settable:
                raise InputError(f"These homes have no device '{name}' to set. {suggest(name, settable)}")
        self.actions = wanted or settable
        self.agents = [str(name) for group in groups for name in np.array(group.names)[self.of(group)]]
        present, ahead, usual = ([name for part in parts for name in part] for parts in _by_kind(groups))
        self.observations = listed(usual if observations is None else observations, "observations")
        self.observation_names = spelled_out(self.observations, dict.fromkeys(present), dict.fromkeys(ahead))

    def of(self, group: HouseholdGroup) -> Any:
        """The index of the group's chosen homes."""
        columns = self.columns[group.name]
        return slice(None) if columns is None else columns

    def cast(self, scenario: Scenario, name: str, learner: Learner) -> tuple[Scenario, dict[str, type]]:
        bases = {group.control.strategy for group in scenario.households if group.name in self.columns}
        names = {base: name if len(bases) == 1 else f"{name}-{base}" for base in bases}
        classes = {}
        for base, own in names.items():
            kind = STRATEGIES[base]
            parent = EachHome if issubclass(kind, HomeStrategy) else kind
            classes[own] = layered(_Overriding, parent, kind, learner, _kind=kind)
        households = [
            group.model_copy(
                update={"control": group.control.model_copy(update={"strategy": names[group.control.strategy]})}
            )
            if group.name in self.columns
            else group
            for group in scenario.households
        ]
        return scenario.model_copy(update={"households": households}), classes

    def rewards(self, player: Any, outcome: Outcome, reward: Callable[[Outcome], float] | None) -> tuple[slice, Any]:
        seat = player._seat
        if reward is None:
            return seat.rows, outcome.money_eur[seat.columns]
        return seat.rows, [checked_reward(reward, home._own_outcome(outcome)) for home in seat.homes]

    def last_observation(self, model: Neighbourhood, previous: Floats) -> Floats:
        """The last slot once more, with the states that it left."""
        return np.concatenate([seat.observe(model.inputs.grid.size - 1) for seat in _seats(model, self)])

    def is_carried(self, observation: str) -> bool:
        """Cars and appliances are not, since an episode's end cuts their windows, and the next begins with the rest."""
        device, _, key = observation.rpartition(".")
        return observation == _PEAK or (device.partition(":")[0] not in ("", "ev", "appliance") and key != "power_kw")


def _settable(groups: Sequence[HouseholdGroup]) -> list[str]:
    return list(dict.fromkeys(device.name for group in groups for device in group.devices if device.flexible))


def _chosen(groups: Sequence[HouseholdGroup], names: list[str]) -> dict[str, list[int] | None]:
    known = [*(group.name for group in groups), *(name for group in groups for name in group.names)]
    for name in names:
        if name not in known:
            raise InputError(f"The scenario has no home or group '{name}'. {suggest(name, known)}")
    chosen: dict[str, list[int] | None] = {}
    for group in groups:
        if group.name in names:
            chosen[group.name] = None
        elif columns := [column for column, name in enumerate(group.names) if name in names]:
            chosen[group.name] = columns
    return chosen


def _by_kind(groups: Sequence[HouseholdGroup]) -> Iterable[Iterable[Iterable[str]]]:
    return zip(*map(_on_offer, groups), strict=True)


def _on_offer(group: HouseholdGroup) -> tuple[Present, Ahead, list[str]]:
    """What the group's homes can see of the slot, what they can forecast, and what they see by default."""
    context: Any = group.context
    dso, usual = context.dso, list(_USUAL)

    def foreseen(moment: Moment, stop: int, which: int) -> Floats:
        return group.forecasts.flows_kw(moment.slot, stop)[which][: stop - moment.slot]

    def price(moment: Moment, stop: int, which: int) -> Floats:
        return group.known_tariff.predict(moment.slot, moment.slot, stop)[which]

    present: dict[str, Callable[[Moment], Any]] = {
        **clock(group.grid),
        "load_kw": lambda moment: moment.now.load_kw,
        "pv_kw": lambda moment: moment.now.pv_kw,
        "buy_eur_kwh": lambda moment: moment.now.buy_eur_kwh,
        "sell_eur_kwh": lambda moment: moment.now.sell_eur_kwh,
        _PEAK: lambda moment: moment.peak_kw,
    }
    ahead: dict[str, Callable[[Moment, int], Floats]] = {
        "load_kw": partial(foreseen, which=0),
        "pv_kw": partial(foreseen, which=1),
        "buy_eur_kwh": partial(price, which=0),
        "sell_eur_kwh": partial(price, which=0 if group.tariff.net_metering else 1),
    }
    if weather := context.temperature:
        present["temperature_c"] = lambda moment: moment.now.temperature_c
        ahead["temperature_c"] = lambda moment, stop: weather.predict(moment.slot, stop)
        usual.append("temperature_c")
    if dso and dso.mechanism.network_price(0, 1, 0) is not None:

        def network_price(moment: Moment, stop: int) -> Floats:
            meters = range(group.places.start, group.places.stop)
            return np.column_stack([dso.mechanism.network_price(moment.slot, stop, meter) for meter in meters])

        present["network_price_eur_kwh"] = lambda moment: network_price(moment, moment.slot + 1)[0]
        ahead["network_price_eur_kwh"] = network_price
        usual.append("network_price_eur_kwh")
    usual += [_PEAK] * bool(group.tariff.capacity_eur_kw_month)
    for device in group.devices:
        readers, shown = devices.readers(device)
        present |= {f"{device.name}.{key}": partial(_read, read, device.name) for key, read in readers.items()}
        usual += [f"{device.name}.{key}" for key in shown]
    return present, ahead, usual


def _read(read: devices.Reader, device: str, moment: Moment) -> Any:
    return read(moment.now, moment.states[device])


class _Seat(Mind):
    """The homes and devices that the learner controls in one group. Its memory holds the month's peak."""

    def __init__(self, group: HouseholdGroup, role: HomesRole) -> None:
        if (name := group.name) not in role.columns:
            raise InputError(f"The policy was not made for the group '{name}'. Add it to `homes`.")
        if max(role.columns[name] or [0]) >= len(group.names):
            raise InputError(f"The group '{name}' has fewer homes than the policy was made for. Raise its `count`.")
        self.group, self.role, self.columns = group, role, role.of(group)
        self.is_chosen = np.zeros(len(group.names), bool)
        self.is_chosen[self.columns] = True
        self.homes = [home for home in group.homes if self.is_chosen[home._column]]
        self.devices = {place: group.device[name] for place, name in enumerate(role.actions) if name in group.device}
        self.takes_all = self.is_chosen.all() and {*_settable([group])} <= {*role.actions}
        self.rows = slice(0)
        """Its homes among the learner's agents."""
        self.decided: tuple[int, Floats] | None = None
        self._observer: Observer | None = None
        watches_peak = any(parsed(name)[0] == _PEAK for name in role.observations)
        onward = replace(group.grid, size=group.grid.size + 1)  # The episode's end need not be a month's.
        self._month_stops = BillingPeriods(onward, "M").stops if watches_peak else None
        group.context.minds.add(self, f"the learner in the group '{name}'")

    def observe(self, slot: int) -> Floats:
        group = self.group
        if self._observer is None:  # The DSO is made after the homes.
            present, ahead, _ = _on_offer(group)
            self._observer = Observer(self.role.observations, present, ahead, len(group.names), group.grid.size)
        states = group.by_name(group.context.street.states[group])
        moment = Moment(slot, group.forecasts.slot(slot, None), states, self.memory.get(_PEAK, 0.0))
        return self._observer(moment)[self.columns]

    def learn(self, outcome: Outcome) -> None:
        if self._month_stops is not None:
            peak_kw = np.maximum(self.memory.get(_PEAK, 0.0), outcome.net_kw)
            self.memory[_PEAK] = peak_kw * (outcome.slot + 1 not in self._month_stops)


def _seats(model: Any, role: HomesRole) -> list[_Seat]:
    strategies = (group.strategy for group in model.groups)
    return [each._seat for each in strategies if isinstance(each, _Overriding) and each._learner.role is role]


class _Overriding(Strategy):
    """A mixin over the scenario's strategy `_kind`, which replaces its powers by the learner's in delivery."""

    _learner: Learner
    _kind: type

    def __init__(self, group: Homes, **options: Any) -> None:
        construct: Any = super().__init__
        if issubclass(self._kind, HomeStrategy):
            construct(group, self._kind, options)
        else:
            construct(group, **options)
        self._seat = _Seat(group._group, self._learner.role)

    def _overrides(self, method: str, base: type) -> bool:
        return method in ("act", "learn") or super()._overrides(method, base)

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        if now.known_at is not None:
            return super().act(now, states, planned)
        seat = self._seat
        actions = self._actions(now.slot)
        own = {d.name: devices.power_kw(d, now, states[d.name], actions[:, place]) for place, d in seat.devices.items()}
        if seat.takes_all:
            return own
        # The strategy beneath sees what the learner's devices will do, so that its battery can serve the learner's car.
        after = {
            name: np.where(seat.is_chosen, seat.group.device[name].follow(now, states[name], kw), planned[name])
            for name, kw in own.items()
        }
        rest = super().act(now, states, planned | after)
        return {**rest} | {
            name: np.where(seat.is_chosen, kw, rest.get(name, planned[name])) for name, kw in own.items()
        }

    def _actions(self, slot: int) -> Floats:
        """(homes of the group, actions). The first group to ask in a slot has the learner decide for them all."""
        if self._seat.decided is None or self._seat.decided[0] != slot:
            seats, first = _seats(self._seat.group.context, self._learner.role), 0
            actions = self._learner.decide(np.concatenate([seat.observe(slot) for seat in seats]))
            for seat in seats:
                seat.rows = slice(first, first := first + len(seat.homes))
                seat.decided = slot, np.zeros((len(seat.is_chosen), actions.shape[1]))
                seat.decided[1][seat.columns] = actions[seat.rows]
        assert self._seat.decided is not None
        return self._seat.decided[1]

    def learn(self, outcome: Outcome) -> None:
        self._seat.learn(outcome)
        if self._learner.tell:
            self._learner.tell(self, outcome)
        super().learn(outcome)
