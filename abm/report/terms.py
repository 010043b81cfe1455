"""The terms of the field, which a page explains just before it first uses them."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    meaning: str
    """A phrase that reads well after the name and a colon, and in brackets within a sentence."""
    pattern: str = ""
    """What counts as a use. By default the name or its plural, which may begin a sentence."""

    def find(self, text: str) -> re.Match[str] | None:
        usual = f"[{self.name[0].upper()}{self.name[0]}]{re.escape(self.name[1:])}s?"
        return re.search(rf"(?<!\w)(?:{self.pattern or usual})(?!\w)", text)


TERMS = (
    Term("aggregator", "the company that supplies the homes and trades for them on the market"),
    Term("DSO", "distribution system operator, which runs the local grid"),
    Term("TSO", "transmission system operator, which balances the national grid"),
    Term("retailer", "the company that supplies the homes"),
    Term("prosumer", "a home that both uses and produces electricity"),
    Term("PV", "photovoltaics, or solar panels"),
    Term("kWp", "kilowatts of rated solar power"),
    Term("EV", "electric vehicle"),
    Term("slot", "one time step of the simulation"),
    Term("import and export", "power taken from the grid, and power fed into it", "[IiEe][mx]ports?"),
    Term("rating", "the most power that a transformer or a cable is built to carry"),
    Term("incident", "a time step with the transformer at or above its rating"),
    Term(
        "flexible devices", "cars, heat pumps and appliances whose use can be moved", "[Ff]lexible (?:devices|demand)"
    ),
    Term("curtailed", "solar output that was thrown away", "[Cc]urtail(?:ed|ment)"),
    Term("unserved energy", "demand that was not met, such as charge that a car lacked", "[Uu]nserved(?: energy)?"),
    Term("held back", "power that the grid operator kept devices from taking or feeding in"),
    Term("self-consumption", "using or storing one's own solar output, instead of feeding it in"),
    Term("peak shaving", "using a battery to lower the highest flow", "[Pp]eak[ -]shaving"),
    Term("arbitrage", "buying electricity when it is cheap, and using or selling it when it is dear"),
    Term("feed-in", "what a home is paid for the electricity that it delivers", "[Ff]eed-in(?: price| tariff)?"),
    Term("VAT", "value-added tax"),
    Term("bid", "an amount of energy that is traded ahead of its delivery", "(?<!-)[Bb]ids?"),
    Term("imbalance", "the gap between the energy traded ahead and the energy that flowed"),
    Term(
        "shortage and surplus price", "the prices of taking more, or less, than was bought", "s(?:hortage|urplus) price"
    ),
    Term("day-ahead", "the market on which all of tomorrow's electricity is traded at once"),
    Term("relief", "a reduction of the overload", "[Rr]elief|[Ff]lexibility bought"),
    Term("mechanism", "a rule to prevent overload"),
    Term("rationing", "the grid operator divides the transformer's capacity, without pay"),
    Term("congestion price", "the grid operator charges extra while the network is full"),
    Term("dimming", "the grid operator turns large devices down, for a yearly rebate"),
    Term("flexibility market", "the grid operator pays homes to change their plans"),
    Term("envelope", "the most that the grid operator lets one home take or feed in"),
    Term("uniform pricing", "all accepted offers get the same price", "[Uu]niform pricing|uniform-price(?: auction)?"),
    Term("pay-as-bid", "each accepted offer gets the price that it named", "[Pp]ay-as-bid(?: auction)?"),
    Term("energy community", "homes that share their surplus at a local price"),
    Term("static key", "each member has a fixed part of the shared energy, at an agreed price"),
    Term("dynamic key", "members get shared energy in proportion to their need, at an agreed price"),
    Term("mid-market rate", "shared energy costs halfway between the buying and the selling price"),
    Term("supply-demand ratio", "the local price falls as the surplus grows"),
    Term("bill sharing", "shared energy is free, and the members pool their bills"),
    Term("McAfee auction", "it may give up one trade, so that nobody sets their own price"),
    Term("Shapley value", "a fair share: what a member adds to the joint saving, on average", "Shapley"),
    Term("nucleolus", "the division that leaves any group the least reason to leave"),
    Term("power flow", "the calculation of voltages, currents and losses in the network"),
    Term("pu", "per unit, or a fraction of the rated value", "pu"),
    Term("voltage unbalance", "how much the voltages of the three phases differ"),
    Term("loss of life", "a transformer's ageing, in hours at its normal rate"),
    Term("naive forecast", "a forecast that repeats the last known day", "[Nn]aive(?: forecasts?)?"),
    Term("SARIMA", "a statistical model that forecasts a series from its own past", "SARIMA|sarima"),
    Term("audit", "a separate calculation of every kWh and euro from the result tables"),
    Term("seed", "the number from which all random draws follow"),
    Term("replication", "one run with its own random draws, such as the weather"),
    Term("95% interval", "the range that holds the true value with 95% confidence", "95% intervals?"),
    Term("±", "how far the true value may lie from the figure, with 95% confidence"),
    Term("quantile", "the value below which that part of the cases lies"),
    Term("Latin hypercube", "a random sample that covers every range evenly"),
    Term("net present value", "discounted gains less the investment, or NPV", "[Nn]et present value|NPV"),
    Term("discounting", "counting later money for less", "[Dd]iscount(?:ed|ing| rate)"),
    Term("payback", "the years until the gains equal the investment"),
    Term("LCOE", "levelised cost of energy: all discounted costs per discounted kWh of demand"),
)
_ABSENT = re.compile(r"[()-]|'s")
"""After these, a meaning in brackets would break the sentence."""


class Glossary:
    """Follows a reader through a text, and knows which terms are still new to them."""

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        """`terms` add to the common ones, or take the place of those of the same name."""
        self._new = {term.name: term for term in (*TERMS, *terms)}

    def copy(self) -> "Glossary":
        twin = Glossary()
        twin._new = dict(self._new)
        return twin

    def needed(self, *texts: str) -> list[Term]:
        """The new terms in `texts`, in their order there. From now on they count as known."""
        text = "\n".join(texts)
        found = [(use.start(), term) for term in self._new.values() if (use := term.find(text))]
        return [self._new.pop(term.name) for _, term in sorted(found)]

    def explained(self, text: str) -> str:
        """`text` with each new term's meaning in brackets behind it, where the sentence allows."""
        places = {}
        for term in list(self._new.values()):
            if (use := term.find(text)) and not _ABSENT.match(text[use.end() :].lstrip(" ")):
                places[use.end()] = self._new.pop(term.name).meaning
        for end in sorted(places, reverse=True):
            text = f"{text[:end]} ({places[end]}){text[end:]}"
        return text
