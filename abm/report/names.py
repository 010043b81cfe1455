"""What a reader calls the things that a scenario names by a key, such as `households.0.load` or `flex_market`."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_PRICE = "EUR/kWh"
_KEYS = {
    "temperature": ("outdoor temperature", "°C"),
    "forecast": ("forecast method", ""),
    "period.step": ("time step", ""),
    "count": ("number", ""),
    "net": ("meter readings", ""),
    "table": ("table", ""),
    "connection_kw": ("connection limit", "kW"),
    "pv": ("solar panels", ""),
    "pv.kwp": ("solar panel size", "kWp"),
    "pv.profile": ("solar yield", ""),
    "pv.power": ("solar output", ""),
    "ev.daily_kwh": ("daily car use", "kWh"),
    "ev.power_kw": ("charging power", "kW"),
    "ev.sessions": ("charging sessions", ""),
    "tariff.buy": ("supply price", _PRICE),
    "tariff.sell": ("feed-in price", _PRICE),
    "tariff.energy_tax": ("energy tax", _PRICE),
    "tariff.network_fee": ("network fee", _PRICE),
    "tariff.network_fixed_eur_year": ("fixed network fee", "EUR a year"),
    "tariff.capacity.eur_kw_month": ("capacity fee", "EUR/kW a month"),
    "tariff.vat": ("VAT rate", ""),
    "tariff.net_metering": ("net metering", ""),
    "market.short": ("shortage price", _PRICE),
    "market.long": ("surplus price", _PRICE),
    "market.co2": ("CO2 intensity", "kg/kWh"),
    "market.day_ahead.price": ("day-ahead price", _PRICE),
    "dso.mechanism": ("grid operator's mechanism", ""),
    "dso.transformer_kw": ("transformer's rating", "kW"),
    "dso.safety_kw": ("transformer's safety margin", "kW"),
    "sharing": ("energy community", ""),
    "sharing.rule": ("sharing rule", ""),
}
_PARTS = {"ces": "community battery", "dso": "grid operator", "ev": "car", "pv": "PV", "co2": "CO2"}
_PARTS |= {"soc": "state of charge", "appliances": "appliance"}
_UNITS = {"eur_kwh_year": "EUR/kWh a year", "eur_kwh": _PRICE, "eur_kw": "EUR/kW", "eur_year": "EUR a year"}
_UNITS |= {"kwh_k": "kWh/K", "kw_k": "kW/K", "kwh": "kWh", "kw": "kW", "c": "°C", "k": "K", "h": "h", "s": "s"}
_RULES = {
    "none": "no mechanism",
    "limit": "rationing",
    "dynamic_price": "congestion price",
    "flex_market": "flexibility market",
    "flex_market_uniform": "uniform-price flexibility market",
    "flex_market_pay_as_bid": "pay-as-bid flexibility market",
    "central": "central control",
    "central_foresight": "central control with perfect forecasts",
    "static_key": "static key",
    "dynamic_key": "dynamic key",
    "mid_market": "mid-market rate",
    "supply_demand": "supply-demand ratio",
    "bill_sharing": "bill sharing",
    "auction_uniform": "uniform-price auction",
    "auction_pay_as_bid": "pay-as-bid auction",
    "auction_mcafee": "McAfee auction",
    "zero_intelligence": "zero-intelligence",
    "roth_erev": "Roth-Erev",
}
_COUNTABLE = re.compile(r"(price|market|key|rate|ratio|auction)$")
_FORECASTS = {"load": "load", "pv": "solar output", "price": "market price", "temperature": "outdoor temperature"}
_MOST_GROUPS = 5


def listed(items: Iterable[str], joint: str = "and") -> str:
    """As in "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {joint} {last}" if others else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def rule(name: str) -> str:
    """A built-in mechanism, sharing rule or bidder in words. A user's own keeps its name."""
    return _RULES.get(name, name)


def the_rule(name: str) -> str:
    """`rule` as it stands in a sentence."""
    return "the " * bool(name in _RULES and _COUNTABLE.search(_RULES[name])) + rule(name)


def forecast(name: str) -> str:
    """A key of a summary's `forecasts` in words."""
    owner, _, series = name.rpartition(".")
    words = _FORECASTS.get(series, series.replace("_", " "))
    if owner.startswith("households."):
        return f"{words} of {owner.removeprefix('households.')}"
    return f"{words}, for the bids" if owner == "bids" else words


@dataclass(frozen=True)
class Names:
    groups: Sequence[str] = ()
    """The names of the scenario's groups of homes, in order. A group whose name is not known goes by its number."""

    def of(self, key: str) -> str:
        """As in "battery capacity of storers". Text that is no key stays as it is."""
        group, words, _ = self._split(key)
        return f"{words} of {group}" if group else words

    def unit(self, key: str) -> str:
        return self._split(key)[2]

    def headings(self, keys: Sequence[str]) -> dict[str, str]:
        """Each key's name and unit. Keys that would get the same one stay as they are."""
        found = {key: self.of(key) + f" ({self.unit(key)})" * bool(self.unit(key)) for key in keys}
        counts = Counter(found.values())
        return {key: words if counts[words] == 1 else key for key, words in found.items()}

    def series(self, keys: Sequence[str]) -> str:
        """Several series in one phrase, in which those of the same kind stand together."""
        kinds: dict[str, list[str]] = {}
        for group, words, _ in map(self._split, keys):
            kinds.setdefault(words, []).extend([group] * bool(group))
        phrases = []
        for words, groups in kinds.items():
            if not groups:
                phrases.append(words if words.startswith("the ") else f"the {words}")
            elif set(groups) == set(self.groups):
                phrases.append(f"the homes' {words}")
            else:
                quoted = (f"“{group}”" for group in groups)
                phrases.append(f"the {words} of {listed(quoted) if len(groups) <= _MOST_GROUPS else 'some homes'}")
        return listed(phrases)

    def within(self, text: str, keys: Iterable[str]) -> str:
        """`text` with these keys in words, except in backticks or after `--set`, where a key is to be typed."""
        dotted = sorted((re.escape(key) for key in keys if "." in key), key=len, reverse=True)
        if not dotted:
            return text
        pattern = rf"(?<![\w.`])(?<!--set )({'|'.join(dotted)})(?!\.?\w)(=?)(-?\d+\.\d{{5,}}\b)?"

        def in_words(found: re.Match[str]) -> str:
            return self.of(found[1]) + " = " * bool(found[2]) + (f"{float(found[3]):.4g}" if found[3] else "")

        return re.sub(pattern, in_words, text)

    def _split(self, key: str) -> tuple[str, str, str]:
        """The group of homes if there is one, the words for the rest, and the unit."""
        group, path = "", key
        if found := re.fullmatch(r"households\.([^.]+)\.(.+)", key):
            group, path = self._group(found[1]), found[2]
        if path in _KEYS:
            return group, *_KEYS[path]
        if not re.fullmatch(r"[\w.]+", path):
            return group, path, ""
        suffix = next((suffix for suffix in _UNITS if path.endswith(f"_{suffix}")), "")
        parts = re.split(r"[._]", path.removesuffix(f"_{suffix}").replace("ces.battery", "ces"))
        words = (str(int(part) + 1) if part.isdecimal() else _PARTS.get(part, part) for part in parts)
        return group, " ".join(words), _UNITS.get(suffix, "")

    def _group(self, part: str) -> str:
        if not part.isdecimal():
            return "all homes" if part == "*" else part
        return self.groups[int(part)] if int(part) < len(self.groups) else f"group {int(part) + 1}"
