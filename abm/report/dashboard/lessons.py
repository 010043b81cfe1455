"""Ready-made comparisons for a class. Each runs the first week of a bundled scenario."""

from collections.abc import Mapping
from dataclasses import dataclass

from abm.report.dashboard.choices import Asked, Setting, weeks
from abm.scenario.schema import Scenario


@dataclass(frozen=True)
class Lesson:
    question: str
    scenario: str
    a: Setting
    b: Setting
    story: str
    """What a student needs to know in order to guess the outcome."""
    task: str
    """Where to look after the run, and what to try next."""

    def request(self, scenarios: Mapping[str, Scenario]) -> Asked:
        return Asked(self.scenario, next(iter(weeks(scenarios[self.scenario]))), {"A": self.a, "B": self.b})


_TWO_KINDS_OF_CAR = (
    "Sixteen cars want the two cheapest hours of the night, and the transformer cannot carry them all. Half of them "
    "can charge earlier for 0.02 EUR/kWh more, and half only later for 0.05 more. "
)

LESSONS = {
    "herding": Lesson(
        "Why do all cars charge at 23:00?",
        "demo",
        {"mechanism": "none"},
        {"mechanism": "limit"},
        "Electricity is cheaper from 23:00, and each home minimises its own bill. Under B, the grid operator gives "
        "each home a share of the transformer. How high is the peak, and what does the limit cost the homes?",
        "Click a peak of A to see who draws the power. Then look under Winners and losers: why is the limit so cheap?",
    ),
    "relief": Lesson(
        "Who pays for relief?",
        "strategic-bidding",
        {"mechanism": "dynamic_price"},
        {"mechanism": "flex_market"},
        _TWO_KINDS_OF_CAR + "Under A the grid operator charges for the scarce hours, and under B it pays homes to "
        "leave them. Do the flows differ? Do the bills?",
        "Compare the flows, and then the Winners and losers. Which rule rewards those who cause the overload?",
    ),
    "pricing": Lesson(
        "Is pay-as-bid cheaper than one price for all?",
        "strategic-bidding",
        {"relief_pricing": "uniform"},
        {"relief_pricing": "pay_as_bid"},
        _TWO_KINDS_OF_CAR + "The grid operator pays some to move. Under A all get the price of the dearest offer that "
        "it needs, and under B each gets what it asked. Who loses under B?",
        "Under Local markets, find the sellers' profit in each chart. Would you still ask your true cost under B?",
    ),
    "bidding": Lesson(
        "What if sellers ask more than their cost?",
        "strategic-bidding",
        {"relief_pricing": "pay_as_bid", "bidder": "truthful"},
        {"relief_pricing": "pay_as_bid", "bidder": "bandit"},
        _TWO_KINDS_OF_CAR + "The grid operator pays each what it asks. Under B, sellers try out markups and keep "
        "those that pay. How much dearer does relief get?",
        "Under Local markets, compare the prices asked with the true costs. Then try a lower price cap.",
    ),
    "sharing": Lesson(
        "Who gains from an energy community?",
        "sharing-rules",
        {"sharing": "none"},
        {"sharing": "mid_market"},
        "Five of twelve homes have solar panels. Under B, they sell their surplus to neighbours, for more than the "
        "supplier pays for export and less than it asks for import. Does anyone lose?",
        "Under Winners and losers, find out whose money the homes gain. Then try Bill sharing under A.",
    ),
    "auction": Lesson(
        "Who gets the gain in a double auction?",
        "sharing-rules",
        {"sharing": "auction", "auction_pricing": "uniform"},
        {"sharing": "auction", "auction_pricing": "pay_as_bid"},
        "Neighbours buy and sell solar surplus in an auction, and all name their true values. Under A they trade at "
        "one price, and under B each at its own. What is left for the homes under B?",
        "Under Winners and losers, find who keeps the gap between bids and asks. Then try a dividend, or a markup.",
    ),
    "forecast": Lesson(
        "What is a forecast worth?",
        "congestion-mechanisms",
        {"transformer": "250", "forecast": "perfect"},
        {"transformer": "250", "forecast": "naive"},
        "The aggregator buys the street's electricity an hour ahead, and loses 0.03 EUR on each kWh that it gets "
        "wrong. It also trades a battery on its forecast of the price. Under B, it expects yesterday to repeat.",
        "How much of the higher market cost does the imbalance explain? Then take the community battery away.",
    ),
    "imbalance": Lesson(
        "Can it pay to miss a bid on purpose?",
        "demo",
        {"imbalance": "single", "policy": "follow_bid"},
        {"imbalance": "single", "policy": "anticipate"},
        "Under a single imbalance price, an error that helps the national grid earns money. Under A the community "
        "battery keeps the street on its bid. Under B it leaves the bid where it expects that to pay.",
        "Compare the imbalance and the market cost. Then try dual pricing, or let the prices be known a day later.",
    ),
    "voltage": Lesson(
        "Is it enough to guard the transformer?",
        "demo",
        {"mechanism": "limit", "cables": "120"},
        {"mechanism": "envelopes", "cables": "120"},
        "The homes stand along one long cable, whose voltage rises when they export. Under A the grid operator "
        "guards only the transformer, and under B the voltage too. What does that cost, and whom?",
        "Compare the highest voltage and the solar power that is curtailed. Then try the envelope rule Most in total. "
        "The last home in the chart of savings stands at the far end.",
    ),
}


def lesson_of(request: Asked) -> str | None:
    """The key of the lesson that `request` is, in any week."""
    chosen = (request.scenario, request.settings["A"], request.settings["B"])
    return next((key for key, each in LESSONS.items() if (each.scenario, each.a, each.b) == chosen), None)
