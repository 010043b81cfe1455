"""A scenario's participants, put together. This is the one place that lists them."""

from collections.abc import Callable
from typing import Any

import mesa

from abm.agents.actor import OWN_ACTORS, Actor
from abm.agents.aggregator.agent import Aggregator
from abm.agents.aggregator.exchange import Exchange
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.trader import TRADERS
from abm.agents.ces.agent import CesOperator
from abm.agents.ces.operator import OPERATORS
from abm.agents.context import RunContext
from abm.agents.dso.agent import Dso
from abm.agents.household.agent import Hems
from abm.agents.household.group import HouseholdGroup
from abm.agents.household.home import Household
from abm.agents.household.strategies import STRATEGIES
from abm.agents.meter import Meter
from abm.agents.negotiation import Connections
from abm.agents.own_actors import ActorProcess
from abm.agents.physics import Metering, VoltWattResponse
from abm.agents.rounds import Rounds
from abm.agents.sharing.agent import EnergyCommunity
from abm.agents.suppliers import Suppliers
from abm.assets.device import ASSETS
from abm.core.errors import InputError
from abm.core.registry import Registry
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.scenario.inputs import Inputs
from abm.scenario.origins import Key
from abm.scenario.schema import Scenario
from abm.simulation.model import Model

_COUNTED = ("end_targets_missed", "envelopes_exceeded", "plans_failed")


class Neighbourhood(RunContext):
    """A run with its actors. `model` is the Mesa model that they are agents of, by default a new one."""

    def __init__(
        self,
        inputs: Inputs,
        notify: Callable[[str], None] = lambda _: None,
        threads: int | None = None,
        model: Model | None = None,
    ) -> None:
        super().__init__(inputs, notify, threads, model)
        _check_names(inputs.scenario)
        self.counts.update(dict.fromkeys(_COUNTED, 0))
        self.replans = []
        with inputs.provenance.plugin_files.watching():
            self._populate(inputs.scenario, Rounds(self))
        self.first_instant = min((int(market.products.gates[0]) for market in self.markets), default=0)
        # Before 3.4.2, Mesa's id counters keep every model alive for good.
        getattr(mesa.Agent, "_ids", {}).pop(self.model, None)

    def _populate(self, scenario: Scenario, rounds: Rounds) -> None:
        self.ces = ces = CesOperator(self, scenario.ces) if scenario.ces else None
        self.groups, has_battery = self._make_groups(), bool(ces and ces._storage)
        own = self._make_own_actors(rounds)
        systems = [Hems(group, rounds) for group in self.groups]
        meters = [each.meter for each in own if each.meter]
        street = scenario._edition[Connections](self, self.groups, meters, has_battery)
        self.negotiation = street.negotiate_now
        self.dso = Dso(scenario.dso, street, rounds) if scenario.dso else None
        mechanism = self.dso.mechanism if self.dso else None

        exchange = Exchange(self) if scenario.market else None
        self.aggregators = self._make_aggregators(exchange, own, street, mechanism, rounds) if exchange else []
        for each in own:
            if each.supplier == each.name:
                each.trade_on(exchange, street.everyone)
        if ces and has_battery:
            street.battery = self.aggregators[0]._planner if exchange else ces._serve(street.everyone, mechanism)
        sharing = EnergyCommunity(self, scenario.sharing, self.groups, rounds) if scenario.sharing else None
        for central in filter(None, (aggregator._central for aggregator in self.aggregators)):
            central.community = sharing._members if sharing and sharing.spec.respond else None

        has_mechanism = scenario.dso is not None and scenario.dso.mechanism != "none"
        self.is_watched = bool(exchange or has_battery or has_mechanism or self.replans)
        self._schedule_rounds(rounds, meters, mechanism)
        suppliers = Suppliers(self, {each.name: each.supplier for each in own if each.meter})
        volt_watt = VoltWattResponse(self) if scenario.power_flow and scenario.power_flow.volt_watt else None
        self.join(Metering(self, self.groups), *systems, *own, sharing, ces, *self.aggregators)
        self.join(suppliers, exchange, self.dso, volt_watt)

    def _make_aggregators(
        self,
        exchange: Exchange,
        own: list[ActorProcess],
        street: Connections,
        mechanism: Mechanism | None,
        rounds: Rounds,
    ) -> list[Aggregator]:
        """The first has the use of any undivided community battery."""
        scenario, aggregators = self.inputs.scenario, list[Aggregator]()
        for name in scenario._aggregators:
            groups = [group for group in self.groups if scenario._supplier(group.name) == name]
            meters = [each.meter for each in own if each.meter and each.supplier == name]
            storage = self.ces._storage if self.ces and not aggregators else None
            portfolio = Portfolio([*groups, *meters], street.everyone, has_battery=storage is not None)
            aggregators.append(Aggregator(name, exchange, portfolio, storage, mechanism, rounds))
        return aggregators

    def _make_groups(self) -> list[HouseholdGroup]:
        groups, first, shares = [], 0, self.ces and self.ces._shares
        for index, data in enumerate(self.inputs.groups):
            places = slice(first, first + len(data.names))
            group = HouseholdGroup(self, index, places, shares[places] if shares else None)
            group.homes = [Household(group, column) for column in range(len(data.names))]
            groups.append(group)
            first = places.stop
        return groups

    def _make_own_actors(self, rounds: Rounds) -> list[ActorProcess]:
        own, place = [], len(self.inputs.names)
        for spec in self.inputs.scenario.actors:
            _ = self.tariff  # Its forecasts must be there before a checkpoint restores them.
            actor = OWN_ACTORS.create(spec.kind, self.model, spec.options, lambda new: new._join(self, spec.account))  # noqa: B023
            if not hasattr(actor, "unique_id"):
                raise InputError(
                    f"The actor '{spec.kind}' must call super().__init__(model) in its constructor. Add it."
                )
            has_meter = actor._overrides("act", Actor) or actor._overrides("plan_parts", Actor)
            own.append(ActorProcess(actor, Meter(actor, place) if has_meter else None, rounds))
            place += has_meter
        return own

    def _schedule_rounds(self, rounds: Rounds, meters: list[Meter], mechanism: Mechanism | None) -> None:
        """Homes that make no plans still announce what they will do, if anybody uses that."""
        groups = [group for group in self.groups if group.plans or (group.flexible and self.is_watched)]
        if mechanism and mechanism._overrides("negotiate", Mechanism) and not any(group.plans for group in groups):
            groups = self.groups  # The DSO still negotiates at their times, for the community battery to answer.
        for group in groups:
            if not group.strategy.keeps_routine:
                group.timetable.add_surprises(self.products.gates, self.replans)
        for planner in (*groups, *(meter for meter in meters if meter.plans)):
            rounds.add(planner)


def _check_names(scenario: Scenario) -> None:
    """Names are looked up here and not on loading, so that stored scenarios open without their plugins."""
    chosen: list[tuple[Registry[Any], str, Key]] = []
    if scenario.dso:
        chosen.append((MECHANISMS, scenario.dso.mechanism, ("dso", "mechanism")))
    for index, group in enumerate(scenario.households):
        key: Key = ("households", index)
        chosen.append((STRATEGIES, group.control.strategy, (*key, "control", "strategy")))
        chosen += [(ASSETS, asset.kind, (*key, "assets", place, "kind")) for place, asset in enumerate(group.assets)]
    for name, spec in scenario._aggregators.items():
        chosen += [(TRADERS, spec.trader, (*scenario._key_of(name), "trader"))] if spec.trader else []
    if scenario.ces:
        chosen.append((OPERATORS, scenario.ces.operator, ("ces", "operator")))
    chosen += [(OWN_ACTORS, actor.kind, ("actors", place, "kind")) for place, actor in enumerate(scenario.actors)]
    for registry, name, key in chosen:
        try:
            registry[name]
        except InputError as error:
            raise InputError(f"{scenario.where(*key)}: {error}") from None
