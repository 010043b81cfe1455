"""What each key of a scenario needs in order to have an effect.

A need errs on the side of being met: no key may be called idle that could change a result. So a part that a user has
written is taken to read everything.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from abm.analysis.shortfalls import NEGLIGIBLE
from abm.scenario.households import Group
from abm.scenario.inputs import GroupInputs, Inputs
from abm.scenario.market import AggregatorSpec
from abm.scenario.schema import Scenario

_SELF_CONSUMING = ("self_consumption", "ref")
_WITHOUT_PLANS = ("none", *_SELF_CONSUMING, "night_precharge", "heu")
_RULES_OF_THUMB = (*_WITHOUT_PLANS, "peak_shaving", "per", "hybrid")
_MECHANISMS = ("none", "limit", "dynamic_price", "dimming", "flex_market", "envelopes")
_SHARING_RULES = ("static_key", "dynamic_key", "mid_market", "supply_demand", "bill_sharing", "auction")


@dataclass
class Scope:
    """The part of a run that a key applies to: some of its groups, and for an aggregator's key that aggregator."""

    inputs: Inputs
    groups: list[GroupInputs]
    totals: Mapping[str, float] | None = None
    """Once the run has ended."""
    aggregator: str | None = None

    @property
    def scenario(self) -> Scenario:
        return self.inputs.scenario

    def among(self, chosen: Callable[[Group], Any]) -> "Scope":
        return replace(self, groups=[group for group in self.groups if chosen(group.spec)])

    def owned(self, device: str) -> Iterator[Any]:
        """That device of each home that has one."""
        return filter(None, (getattr(home, device) for group in self.groups for home in group.homes))

    def has(self, *devices: str) -> bool:
        return any(any(self.owned(device)) for device in devices)

    def chooses(self, *strategies: str) -> bool:
        """Whether all of its groups have one of these strategies."""
        return all(group.spec.control.strategy in strategies for group in self.groups)

    def uses(self, *mechanisms: str) -> bool:
        dso = self.scenario.dso
        return dso is not None and (dso.mechanism in mechanisms or dso.mechanism not in _MECHANISMS)

    def shares_by(self, *rules: str) -> bool:
        sharing = self.scenario.sharing
        return sharing is not None and (sharing.rule in rules or sharing.rule not in _SHARING_RULES)

    @cached_property
    def has_own_parts(self) -> bool:
        scenario = self.scenario
        own_strategy = not self.chooses(*_RULES_OF_THUMB, "optimal")
        own_trader = any(spec.trader for spec in scenario._aggregators.values())
        own_operator = scenario.ces and scenario.ces.operator != "standard"
        own_rules = self.uses() or self.shares_by()
        return bool(own_strategy or own_trader or own_operator or own_rules or scenario.actors or self.has("assets"))

    @property
    def members(self) -> "Scope":
        names = self.scenario.sharing and self.scenario.sharing.members
        return self.among(lambda group: not names or group.name in names)

    @property
    def has_shares(self) -> bool:
        return bool(self.groups and self.scenario.ces and self.scenario.ces.shares)

    @property
    def has_undivided_battery(self) -> bool:
        """Of several aggregators, the first has the use of it."""
        ces, first = self.scenario.ces, next(iter(self.scenario._aggregators), None)
        return ces is not None and ces.shares is None and self.aggregator in (None, first)

    @property
    def is_flexible(self) -> bool:
        curtails = any(pv.curtailable for pv in self.owned("pv"))
        return curtails or self.has_shares or self.has("battery", "ev", "heat_pump", "appliances", "assets")

    @property
    def is_foreseen(self) -> bool:
        """Whether all forecasts that its homes' flow rests on are perfect."""
        forecast, has_pv = self.scenario.forecast, any(group.pv_profile is not None for group in self.groups)
        used = [forecast.load, *[forecast.pv] * has_pv, *[forecast.temperature] * self.has("heat_pump")]
        return all(spec.method == "perfect" for spec in used)

    @property
    def plans(self) -> bool:
        return self.among(lambda group: group.control.strategy not in _WITHOUT_PLANS).is_flexible

    @property
    def optimises(self) -> bool:
        return self.among(lambda group: group.control.strategy not in _RULES_OF_THUMB).is_flexible

    @property
    def may_export(self) -> bool:
        generates = any(group.pv_profile is not None for group in self.groups)
        discharges = any(ev.discharge != "none" for ev in self.owned("ev"))
        return generates or discharges or self.has_shares or self.has("battery", "assets")

    @property
    def is_held_back(self) -> bool:
        """Whether a limit may hold its devices back."""
        dso, homes = self.scenario.dso, (home for group in self.groups for home in group.homes)
        limits = ((home.connection_kw, home.export_limit_kw, home.peak_limit_kw) for home in homes)
        return bool(dso and dso.acts) or any(limit is not None for own in limits for limit in own)

    @property
    def trading(self) -> list[AggregatorSpec]:
        return [spec for name, spec in self.scenario._aggregators.items() if self.aggregator in (None, name)]

    @property
    def is_central(self) -> bool:
        return any(spec.coordination == "central" for spec in self.trading)

    def balances_by(self, *kinds: str) -> bool:
        return self.has_undivided_battery and any(spec.balancing in kinds for spec in self.trading)


class Need(NamedTuple):
    is_met: Callable[[Any], Any]
    """Asked of a `Scope`, in which the sections around the key are known to exist."""
    reason: str
    """Completes "KEY has no effect, since"."""


def _mechanism(name: str) -> Need:
    return Need(lambda s: s.uses(name), f"dso.mechanism is not {name}")


def _rule(*names: str) -> Need:
    return Need(lambda s: s.shares_by(*names), f"sharing.rule is not {' or '.join(names)}")


def _or_own_parts(is_met: Callable[[Any], Any], reason: str) -> Need:
    return Need(lambda s: is_met(s) or replace(s, groups=s.inputs.groups).has_own_parts, reason)


def _an_owner(device: str) -> Need:
    """`ownership: 0` is meant to give it to nobody."""
    return Need(
        lambda s: s.has(device) or not getattr(s.groups[0].spec, device).ownership,
        "`ownership` rounds to no home at all",
    )


def _a_levy(key: str) -> Need:
    def is_met(scope: Scope) -> bool:
        tariffs = [scope.scenario.tariff, *(group.spec.tariff for group in scope.members.groups)]
        return any(getattr(tariff, key, None) is not None for tariff in tariffs)

    return _or_own_parts(is_met, f"the members' tariff has no {key}")


def _a_customer(key: str) -> Need:
    def is_met(scope: Scope) -> bool:
        others = scope.has_undivided_battery or scope.scenario.power_flow  # Either may be priced by that tariff.
        return bool(others or scope.among(lambda group: getattr(group.tariff, key, None) is None).groups)

    return _or_own_parts(is_met, "every group has its own in its `tariff`")


def _could_pay_to_curtail(s: Scope) -> bool:
    unknown = s.is_held_back or s.is_central or s.scenario.sharing
    return bool(unknown) or any(t.published or min(t.buy.min(), t.sell.min()) < 0 for t in s.inputs.tariffs)


def _is_forecasting(s: Scope) -> bool:
    trades = s.scenario.market or s.shares_by("auction") or s.uses("dynamic_price", "flex_market")
    return bool(trades or s.plans or s.has_undivided_battery)


def _had_imbalance(s: Scope) -> bool:
    """Blocks, and traders that watch the imbalance prices, may heed them and still end without imbalance."""
    if s.totals is None or s.scenario.aggregators or (s.scenario.market and s.scenario.market.product):
        return True
    return s.balances_by("reoptimise", "anticipate") or s.totals["imbalance_kwh"] > NEGLIGIBLE


def _is_on_one_phase(s: Scope) -> bool:
    return bool(s.inputs.power_flow().network.unbalanced)


OPTIMAL = Need(lambda s: not s.chooses(*_RULES_OF_THUMB), "these homes' strategy is not `optimal`")
FLEXIBLE = _or_own_parts(lambda s: s.is_flexible, "these homes have no device to control")
PLANS = Need(
    lambda s: not s.chooses(*_WITHOUT_PLANS) or (s.has_shares and s.scenario.ces.shares.redivide),
    "these homes' strategy makes no plans",
)
RUNS_BATTERY = _or_own_parts(
    lambda s: not s.chooses("none") or s.uses("dimming"), "the strategy `none` leaves a battery idle"
)
TRADES = Need(
    lambda s: not s.chooses("none", *_SELF_CONSUMING) or s.is_held_back or s.has_shares,
    "under `self_consumption` a battery keeps off the grid anyway",
)
PLANNED_CES = Need(lambda s: s.has_undivided_battery or s.optimises, "no home plans its share with `optimal`")
DISCHARGES = Need(lambda s: any(ev.discharge != "none" for ev in s.owned("ev")), "the cars have `discharge: none`")
HABIT = Need(lambda s: any(ev.sessions is None for ev in s.owned("ev")), "`sessions` give the cars' stays")
EXPORTS = _or_own_parts(lambda s: s.may_export or s.has_undivided_battery, "nothing can export")
HEAT_PUMP = _or_own_parts(lambda s: s.has("heat_pump"), "no home has a heat pump")
PV = _or_own_parts(lambda s: any(group.pv_profile is not None for group in s.groups), "no home has PV")
FORECASTS = _or_own_parts(_is_forecasting, "nobody plans or bids")
SOLVES = _or_own_parts(lambda s: s.optimises or s.has_undivided_battery, "nobody optimises a plan")
IMBALANCE = _or_own_parts(_had_imbalance, "the run had no imbalance")
IMBALANCE_PRICES = Need(
    lambda s: s.scenario.market.short is not None or s.scenario.market.long is not None,
    "the market has no `short` or `long` price",
)
BATTERY = _or_own_parts(lambda s: s.has_undivided_battery, "the aggregator has no undivided community battery")
PLANS_ANYTHING = _or_own_parts(
    lambda s: s.has_undivided_battery or s.is_central,
    "the aggregator plans neither an undivided community battery nor, by `coordination: central`, the homes",
)
OLD_SEARCH = Need(lambda s: s.uses(), "only format 1 raises the price in steps")

_TARIFF = ("energy_tax", "network_fee", "network_fixed_eur_year", "capacity", "vat")

Scopes = dict[str, list[Need]]


def scopes() -> Scopes:
    """The keys that can be idle. A key also needs what the sections around it need, and those come first.

    A key of `households` stands for that of each group, and one of `aggregator` for that of each of `aggregators` too.
    """
    return {
        "location": [_or_own_parts(lambda s: s.inputs.provenance.synthetic, "no series is synthetic")],
        "temperature": [Need(lambda s: s.scenario.power_flow or HEAT_PUMP.is_met(s), HEAT_PUMP.reason)],
        "forecast.load": [FORECASTS],
        "forecast.pv": [FORECASTS, PV],
        "forecast.price": [
            _or_own_parts(
                lambda s: s.scenario.market or any(tariff.published for tariff in (s.inputs.tariff, *s.inputs.tariffs)),
                "all prices are known in advance",
            )
        ],
        "forecast.temperature": [FORECASTS, HEAT_PUMP],
        "solver": [SOLVES],
        "time_limit_s": [SOLVES],
        "households.pv": [_an_owner("pv")],
        "households.pv.curtailable": [OPTIMAL, _or_own_parts(_could_pay_to_curtail, "no price is negative")],
        "households.export_limit_kw": [Need(lambda s: s.may_export, "these homes cannot export")],
        "households.battery": [_an_owner("battery"), RUNS_BATTERY],
        "households.battery.soc_final": [OPTIMAL],
        "households.battery.wear_eur_kwh": [OPTIMAL],
        "households.battery.grid_charging": [TRADES],
        "households.battery.grid_discharging": [TRADES],
        "households.ev": [_an_owner("ev")],
        "households.ev.daily_kwh": [HABIT],
        "households.ev.window": [HABIT],
        "households.ev.schedule": [HABIT],
        "households.ev.discharge": [OPTIMAL],
        "households.ev.discharge_kw": [OPTIMAL, DISCHARGES],
        "households.ev.discharge_efficiency": [OPTIMAL, DISCHARGES],
        "households.ev.wear_eur_kwh": [OPTIMAL, DISCHARGES],
        "households.heat_pump": [_an_owner("heat_pump")],
        "households.heat_pump.hot_water_windows": [
            Need(lambda s: any(pump.hot_water_kwh for pump in s.owned("heat_pump")), "hot_water_kwh is 0")
        ],
        "households.heat_pump.building.keep_mean": [OPTIMAL],
        "households.heat_pump.building.above_k": [
            Need(lambda s: OPTIMAL.is_met(s) or any(pump.buffer for pump in s.owned("heat_pump")), OPTIMAL.reason)
        ],
        "households.control.strategy": [FLEXIBLE],
        "households.control.replan": [PLANS, FLEXIBLE],
        "households.control.horizon": [PLANS, FLEXIBLE],
        "households.control.terminal": [
            OPTIMAL,
            _or_own_parts(lambda s: s.has("battery") or s.has_shares, "these homes have no battery"),
        ],
        "households.control.realtime": [OPTIMAL, FLEXIBLE],
        "households.control.ties": [OPTIMAL, FLEXIBLE],
        "households.tariff.sell": [EXPORTS],
        "households.tariff.net_metering": [EXPORTS],
        "households.bidder": [
            Need(
                lambda s: s.uses("flex_market") or (s.shares_by("auction") and s.members.groups),
                "these homes bid neither on a `flex_market` nor in a community's `auction`",
            )
        ],
        "tariff.sell": [EXPORTS, _a_customer("sell")],
        "tariff.net_metering": [EXPORTS, _a_customer("net_metering")],
        **{f"tariff.{key}": [_a_customer(key)] for key in _TARIFF},
        "unserved_eur_kwh": [
            Need(lambda s: s.totals is None or s.totals["unserved_kwh"] > 0, "no energy went unserved")
        ],
        "ces.battery.soc_final": [PLANNED_CES],
        "ces.battery.wear_eur_kwh": [PLANNED_CES],
        "ces.shares.quantile": [
            _or_own_parts(
                lambda s: s.scenario.ces.shares.rule != "equal" or s.scenario.ces.shares.demand_weight,
                "the shares are equal",
            )
        ],
        "market.short": [IMBALANCE],
        "market.long": [IMBALANCE],
        "market.imbalance": [IMBALANCE_PRICES, IMBALANCE],
        "market.imbalance_delay": [
            _or_own_parts(
                lambda s: s.balances_by("anticipate") or (s.has_undivided_battery and s.scenario.market.product),
                "only `balancing: anticipate` and a battery's plans for a `product` look at past imbalance prices",
            )
        ],
        "market.pool": [_or_own_parts(lambda s: s.scenario.market.min_bid_kw, "there is no min_bid_kw")],
        "aggregator.horizon": [PLANS_ANYTHING],
        "aggregator.terminal": [PLANS_ANYTHING],
        "aggregator.cost_weight": [
            PLANS_ANYTHING,
            _or_own_parts(lambda s: s.trading[0].co2_weight, "there is no co2_weight beside it"),
        ],
        "aggregator.co2_weight": [PLANS_ANYTHING],
        "aggregator.balancing": [
            BATTERY,
            Need(lambda s: not s.balances_by("passive") or IMBALANCE.is_met(s), IMBALANCE.reason),
        ],
        "aggregator.bid_quantile": [
            _or_own_parts(
                lambda s: s.is_held_back or s.scenario.aggregators or not s.is_foreseen,
                "the homes' forecasts are perfect",
            )
        ],
        "aggregator.coordination": [Need(lambda s: s.optimises, "none of its homes plans a device with `optimal`")],
        "dso.mechanism": [
            _or_own_parts(
                lambda s: not s.uses("flex_market") or s.plans or s.has_undivided_battery,
                "nobody makes plans from which to sell relief",
            ),
            _or_own_parts(
                lambda s: not s.uses("dimming") or s.is_flexible or s.has_undivided_battery, "there is no device to dim"
            ),
        ],
        "dso.backstop": [
            Need(
                lambda s: s.scenario.dso.mechanism != "limit" or s.scenario.dso.by_node,
                "the mechanism `limit` holds devices back already",
            )
        ],
        "dso.by_node": [
            Need(
                lambda s: s.uses("dynamic_price", "flex_market") or s.scenario.dso.backstop,
                "only `dynamic_price`, `flex_market` and the `backstop` work by node",
            )
        ],
        "dso.dynamic_price": [_mechanism("dynamic_price")],
        "dso.dynamic_price.step_eur_kwh": [OLD_SEARCH],
        "dso.dynamic_price.growth": [OLD_SEARCH],
        "dso.dimming": [_mechanism("dimming")],
        "dso.dimming.simultaneity": [
            Need(lambda s: not s.scenario.dso.dimming.simultaneity_table, "simultaneity_table takes its place")
        ],
        "dso.dimming.heat_pump_above_kw": [HEAT_PUMP],
        "dso.dimming.heat_pump_part": [HEAT_PUMP],
        "dso.flex_market": [_mechanism("flex_market")],
        "dso.envelopes": [
            Need(
                lambda s: s.uses("envelopes") or (s.scenario.dso.by_node and s.scenario.dso.backstop),
                "only the mechanism `envelopes` and a `backstop` by node divide the network's room",
            )
        ],
        "sharing": [_or_own_parts(lambda s: s.members.may_export, "no member can have a surplus")],
        "sharing.price_eur_kwh": [_rule("static_key", "dynamic_key")],
        "sharing.keys": [_rule("static_key")],
        "sharing.auction": [_rule("auction")],
        "sharing.network_fee_reduction": [_a_levy("network_fee")],
        "sharing.energy_tax_reduction": [_a_levy("energy_tax")],
        "sharing.billing": [
            Need(
                lambda s: s.shares_by("bill_sharing") or (s.shares_by("auction") and s.scenario.sharing.dividend),
                "only `bill_sharing` and an auction's `dividend` are settled by period",
            )
        ],
        "sharing.dividend": [Need(lambda s: s.shares_by("auction"), "the community earns only in an `auction`")],
        "sharing.respond": [Need(lambda s: s.members.optimises, "no member plans a device with `optimal`")],
        "power_flow.ces_node": [Need(lambda s: s.scenario.ces, "there is no community battery")],
        "power_flow.zero_sequence_ratio": [Need(_is_on_one_phase, "the power flow is balanced")],
        "power_flow.volt_watt": [PV],
        "power_flow.volt_var": [PV],
        "resample.season": [Need(lambda s: s.scenario.resample.block, "there is no `block` to draw")],
    }
