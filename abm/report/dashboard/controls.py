"""The lists from which a visitor picks, in the visitor's words. `editing` turns a choice into scenario keys."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from abm.agents.aggregator.agent import TRADERS
from abm.forecast.custom import FORECASTERS
from abm.mechanisms.base import MECHANISMS
from abm.mechanisms.bidders import BIDDERS
from abm.sharing.rule import RULES

NONE = "none"


class Street(NamedTuple):
    """What a scenario has under a setting, as far as that decides which lists have an effect."""

    mechanism: str | None
    """None without a DSO."""
    sharing: str | None
    has_market: bool
    has_cables: bool
    has_trading_battery: bool
    policies: frozenset[str]
    can_price_by_node: bool = True
    can_bid_for_relief: bool = True


class Option(NamedTuple):
    words: str
    meaning: str = ""


@dataclass(frozen=True)
class Control:
    label: str
    hint: str
    options: dict[str, Option]
    needs: str = ""
    """In words, what `applies` asks for."""
    applies: Callable[[Street], bool] = field(default=lambda street: True)


_MECHANISMS = {
    NONE: Option("None", "The DSO does nothing about an overload."),
    "limit": Option(
        "Rationing",
        "The DSO gives each home a share of the transformer to plan within, and holds devices back without pay if "
        "that is not enough.",
    ),
    "dynamic_price": Option(
        "Congestion price",
        "The DSO adds a price to import and export, just high enough for the homes' plans to fit the transformer.",
    ),
    "dimming": Option(
        "Dimming",
        "During an overload the DSO turns large devices down to a guaranteed floor. It pays their owners a fixed "
        "rebate.",
    ),
    "flex_market": Option(
        "Flexibility market", "The DSO buys relief, which is a change of plan that lowers an overload, in an auction."
    ),
    "envelopes": Option(
        "Envelopes",
        "The DSO gives each home an envelope: the most that it may import and export so that voltages, cables and "
        "the transformer stay within their limits.",
    ),
}
_SHARING = {
    NONE: Option("None", "Homes trade only with their supplier."),
    "mid_market": Option(
        "Mid-market rate", "Neighbours trade halfway between what a kWh saves the buyer and the feed-in price."
    ),
    "supply_demand": Option("Supply-demand ratio", "The local price falls as the surplus grows against the demand."),
    "static_key": Option("Static key", "Each member has a fixed part of the surplus. What it cannot use is exported."),
    "dynamic_key": Option("Dynamic key", "The surplus is divided in proportion to what each member lacks."),
    "bill_sharing": Option(
        "Bill sharing", "Sellers give their surplus away, and the community's bill is divided by kWh."
    ),
    "auction": Option("Double auction", "Buyers and sellers both name prices, once a day, for each slot."),
}
_BIDDERS = {
    "truthful": Option("Truthful", "Each home names its true cost or value."),
    "markup": Option("Markup of 20%", "Sellers ask 20% more than their cost, and buyers bid 20% under their value."),
    "zero_intelligence": Option("Random", "Each home names a random price, but never one at which it would lose."),
    "roth_erev": Option("Learn (Roth-Erev)", "Each home picks a markup more often, the more that it has earned."),
    "bandit": Option("Learn (bandit)", "Each home tries every markup, and then mostly uses the best one."),
    "inflating": Option(
        "False baseline", "Sellers of relief overstate by 20% the flow that they would have had, to sell more."
    ),
}
_POLICIES = {
    "follow_bid": Option("Follow the bid", "The community battery absorbs forecast errors, as far as it can."),
    "passive": Option("Keep the plan", "The community battery keeps its plan, so all errors become imbalance."),
    "anticipate": Option(
        "Forecast prices", "The community battery leaves the bid where it expects the imbalance price to pay."
    ),
    "reoptimise": Option(
        "Know prices", "The community battery sees each slot's imbalance prices in advance, as no real one can."
    ),
}
_FORECASTS = {
    "perfect": Option("Perfect", "Everyone knows the future."),
    "naive": Option("Naive", "The day before is expected to repeat."),
    "sarima": Option("SARIMA", "A seasonal time series model, fitted to the weeks before."),
    "noisy": Option("10% noise", "The truth, with random errors of 10%."),
}
_TARIFFS = {
    "flat": Option("Flat", "One price at all hours."),
    "day_night": Option("Day and night", "Import is cheaper from 23:00 to 07:00."),
    "dynamic": Option("Dynamic", "Both prices follow the market."),
    "net_metering": Option("Net metering", "Export earns the full price of import, up to the week's import."),
    "capacity": Option("Capacity fee", "The network fee is on each home's peak, and not on its kWh."),
}
_YES_NO = {"no": Option("No"), "yes": Option("Yes")}


def controls() -> dict[str, Control]:
    """All lists by their keys, in an order in which each comes after those that it depends on."""
    return {key: control for section in sections().values() for key, control in section.items()}


def sections() -> dict[str, dict[str, Control]]:
    """The lists under their headings. They are made anew each time, since plugins add options."""
    return {
        "Homes": _homes(),
        "Grid": _grid(),
        "Energy community": _community(),
        "Offers on local markets": _offers(),
        "Community battery and wholesale market": _market(),
    }


def _homes() -> dict[str, Control]:
    return {
        "tariff": Control("Tariff", "What homes pay for a kWh, and are paid for one.", _TARIFFS),
        "home_battery": Control(
            "Home batteries",
            "A battery in every home, which takes two hours to fill.",
            {"0": Option("None")} | _numbers("{} kWh each", 2.5, 5, 10, 15),
        ),
        "ev": Control(
            "Electric cars",
            "The share of each group's homes that have one.",
            _numbers("{}% of homes", 0, 25, 50, 75, 100),
        ),
        "forecast": Control(
            "Forecast",
            "How load, solar power, prices and temperature are forecast.",
            _with_own(_FORECASTS, FORECASTERS.without_options(0)),
        ),
    }


def _grid() -> dict[str, Control]:
    priced = ("dynamic_price", "flex_market")
    return {
        "mechanism": Control(
            "DSO mechanism",
            "How the distribution system operator (DSO) guards its network.",
            _with_own(_MECHANISMS, MECHANISMS.without_options(1)),
        ),
        "transformer": Control(
            "Transformer",
            "Its rating. A slot with a flow at or above it, in either direction, is an incident.",
            _numbers("{} kW", 10, 20, 30, 40, 50, 75, 100, 150, 250, 400),
        ),
        "cables": Control(
            "Cable",
            "All homes stand along one cable, whose voltage must stay within 5% of the rated one.",
            {"0": Option("Not modelled")} | _numbers("{} m a home", 20, 50, 80, 120),
        ),
        "relief_pricing": Control(
            "Relief pricing",
            "What the DSO pays the sellers whose offers it accepts.",
            {
                "uniform": Option("Uniform", "Every seller gets the clearing price, that of the last offer needed."),
                "pay_as_bid": Option("Pay-as-bid", "Every seller gets what it asked."),
            },
            "the flexibility market",
            lambda street: street.mechanism == "flex_market",
        ),
        "price_cap": Control(
            "Price cap",
            "The highest congestion price, or the most that the DSO pays for relief.",
            _numbers("{:.2f} EUR/kWh", 0.03, 0.1, 0.25, 0.5, 1),
            "the congestion price or the flexibility market",
            lambda street: street.mechanism in priced,
        ),
        "by_node": Control(
            "Prices by node",
            "Whether the price also guards the cable, and so differs from home to home.",
            _YES_NO,
            "a cable, and the congestion price or the flexibility market",
            lambda street: street.mechanism in priced and street.has_cables and street.can_price_by_node,
        ),
        "floor": Control(
            "Dimming floor",
            "What a home's large devices may always draw.",
            _numbers("{} kW", 1, 2, 3, 4.2, 6),
            "dimming",
            lambda street: street.mechanism == "dimming",
        ),
        "rebate": Control(
            "Dimming rebate",
            "What the DSO pays each home that has a large device, whether or not it is dimmed.",
            _numbers("{} EUR a year", 0, 75, 150, 300),
            "dimming",
            lambda street: street.mechanism == "dimming",
        ),
        "envelope_rule": Control(
            "Envelope rule",
            "Who gets the room in the network when it is scarce.",
            {
                "equal": Option("Equal", "Every home that could use room gets the same kW."),
                "proportional": Option("Proportional", "Every home gets the same part of what it could use."),
                "throughput": Option("Most in total", "Room goes to the homes that strain the network least."),
            },
            "envelopes",
            lambda street: street.mechanism == "envelopes",
        ),
        "backstop": Control(
            "Backstop",
            "Whether the DSO holds devices back, without pay, when its mechanism leaves an overload.",
            _YES_NO,
            "a DSO whose mechanism does not hold devices back already",
            lambda street: street.mechanism not in (None, "limit", "envelopes"),
        ),
    }


def _community() -> dict[str, Control]:
    return {
        "sharing": Control(
            "Sharing rule",
            "How one home's surplus is sold to its neighbours in the same slot.",
            _with_own(_SHARING, RULES.without_options(1)),
        ),
        "auction_pricing": Control(
            "Auction pricing",
            "The prices at which the accepted offers trade.",
            {
                "uniform": Option("Uniform", "All trade at one price, where supply meets demand."),
                "pay_as_bid": Option("Pay-as-bid", "Each trades at its own price. The community keeps the gap."),
                "mcafee": Option("McAfee", "Offers that do not trade set the prices, so that lying pays less."),
            },
            "the double auction",
            lambda street: street.sharing == "auction",
        ),
        "fee_waived": Control(
            "Fee waived",
            "The part of the tariff's network fee that is waived on a shared kWh.",
            _numbers("{}%", 0, 50, 100),
            "a sharing rule",
            lambda street: street.sharing is not None,
        ),
        "dividend": Control(
            "Dividend",
            "Whether the community pays out what it has kept, in equal parts.",
            _YES_NO,
            "the double auction",
            lambda street: _may_hold_auctions(street.sharing, "auction", _SHARING),
        ),
    }


def _offers() -> dict[str, Control]:
    def has_bidders(street: Street) -> bool:
        sells_relief = _may_hold_auctions(street.mechanism, "flex_market", _MECHANISMS) and street.can_bid_for_relief
        return sells_relief or _may_hold_auctions(street.sharing, "auction", _SHARING)

    options, needs = _with_own(_BIDDERS, BIDDERS.without_options(1)), "the flexibility market or the double auction"
    return {"bidder": Control("Bidders", "How all homes price their offers.", options, needs, has_bidders)}


def _market() -> dict[str, Control]:
    policies, market = _with_own(_POLICIES, TRADERS.without_options(1)), "a scenario with a market"
    return {
        "ces": Control(
            "Community battery",
            "One battery for the street, which takes two hours to fill.",
            {"0": Option("None")} | _numbers("{} kWh", 25, 50, 100, 200, 400),
        ),
        "imbalance": Control(
            "Imbalance pricing",
            "Imbalance is what delivery differs from the aggregator's bid.",
            {
                "dual": Option("Dual", "Taking more than the bid has one price, and taking less has another."),
                "single": Option("Single", "Both have one price, so an error that helps the system earns money."),
            },
            market,
            lambda street: street.has_market,
        ),
        "gate_closure": Control(
            "Gate closure",
            "How long before a slot the aggregator must bid.",
            {"0min": Option("At the start")} | {f"{hours}h": Option(f"{hours} h ahead") for hours in (1, 4, 12)},
            market,
            lambda street: street.has_market,
        ),
        "bid_quantile": Control(
            "Bid quantile",
            "The aggregator bids so much that the flow stays under its bid in this share of the slots.",
            _numbers("{}%", 10, 25, 50, 75, 90),
            market,
            lambda street: street.has_market,
        ),
        "policy": Control(
            "Aggregator's policy",
            "What it does with the community battery when a forecast turns out wrong.",
            policies,
            "a market, and a community battery that is not divided among the homes",
            lambda street: street.has_market and (street.has_trading_battery or len(policies) > len(_POLICIES)),
        ),
        "imbalance_delay": Control(
            "Prices known",
            "How long after a slot its imbalance prices come out.",
            {"0min": Option("At once"), "1h": Option("After an hour"), "1d": Option("After a day")},
            "the aggregator's policy Forecast prices",
            lambda street: bool(street.policies - {"follow_bid", "passive", "reoptimise"}),
        ),
    }


def _numbers(words: str, *values: float) -> dict[str, Option]:
    return {str(value): Option(words.format(value)) for value in values}


def _with_own(built_in: dict[str, Option], registered: Iterable[str]) -> dict[str, Option]:
    """The built-in options, and then those of plugins under their own names."""
    return built_in | {name: Option(name) for name in registered if name not in built_in}


def _may_hold_auctions(name: str | None, auction: str, built_in: dict[str, Option]) -> bool:
    """What a plugin does is not known, so it may."""
    return name is not None and (name == auction or name not in built_in)
