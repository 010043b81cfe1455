"""What a run's report draws on, gathered without holding the households' table or the ledger in memory."""

from collections import defaultdict
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.report.names import Names
from abm.simulation.results import Results

HOUSEHOLDS = "households"
_BATTERY_COLUMNS = ("charge_kw", "discharge_kw", "energy_kwh")
_SPELLINGS = {"ces_operator": "battery operator", "dso": "DSO", "tso": "TSO", "vat": "VAT", "feed_in": "feed-in"}


def spelt(name: str) -> str:
    """An actor or an item of the ledger, in words."""
    return _SPELLINGS.get(name, name.replace("_", " "))


class RunData:
    def __init__(self, results: Results) -> None:
        self.results, self.summary, self.totals = results, results.summary, results.totals
        self.street, self.homes = results.community, results.homes
        self.names = Names(self.homes["group"].unique().tolist())
        period = self.summary["period"]
        self.zone, self.step_h = period["timezone"], period["step_s"] / 3600
        starts = pd.DatetimeIndex(self.street["time"])
        self.edges = starts.append(starts[-1:] + pd.Timedelta(seconds=period["step_s"])).tz_convert(self.zone)
        """Each slot's start, and then the last one's end, in local time."""
        self.net_kw = self.street["net_kw"].to_numpy()
        self.days = len(starts) * self.step_h / 24
        self._clock = np.maximum.accumulate(self.edges.tz_localize(None).to_numpy())
        self._peak_day = np.datetime64(self.first_peak(abs(self.net_kw)).date())

    def first_peak(self, values: Floats) -> pd.Timestamp:
        """When `values` first reach their highest. Rounding does not decide among slots that a limit holds alike."""
        return self.edges[int(np.argmax(values >= np.nanmax(values) - 1e-9))]

    def around_peak(self, days: int) -> range:
        """The places in `edges` that span so many days around the highest flow, within the run."""
        clock, length = self._clock, np.timedelta64(days, "D")
        start = max(clock[0], min(self._peak_day - np.timedelta64(days // 2, "D"), clock[-1] - length))
        first, last = clock.searchsorted([start, start + length])
        return range(first, min(last + 1, len(clock)))

    @cached_property
    def stores(self) -> dict[str, Floats]:
        """For each slot, the sums over homes' own batteries (`charge_kw` and so on) and cars (`ev_energy_kwh`)."""
        has_batteries = "battery_capacity_kwh" in self.homes
        wanted = [f"{prefix}{name}" for name in _BATTERY_COLUMNS for prefix in ("", "share_")] * has_batteries
        parts = defaultdict(list)
        for part in self.results._parts_of("households", [*wanted, "ev_energy_kwh"]):
            if not part.column_names:
                break
            for name in part.column_names:
                parts[name].append(part[name].to_numpy().reshape(-1, len(self.homes)).sum(axis=1))
        sums = {name: np.concatenate(values) for name, values in parts.items()}
        return {name: sums[name] - sums.get(f"share_{name}", 0) for name in sums if not name.startswith("share_")}

    @cached_property
    def group_prices(self) -> dict[tuple[str, str], Floats]:
        """By group and `buy` or `sell`: the prices that differ from the scenario's tariff."""
        groups, found = self.homes["group"].tolist(), defaultdict(list)
        if own := self.summary.get("group_tariffs"):
            for part in self.results._parts_of("households", ["buy_eur_kwh", "sell_eur_kwh"]):
                for group, side in product(own, ("buy", "sell")):
                    found[group, side].append(
                        part[f"{side}_eur_kwh"].to_numpy()[groups.index(group) :: len(groups)].copy()
                    )
        prices = {key: np.concatenate(parts) for key, parts in found.items()}
        return {key: own for key, own in prices.items() if (own != self.street[f"{key[1]}_eur_kwh"]).any()}

    @cached_property
    def payments(self) -> pd.DataFrame:
        """The ledger's sums by `payer`, `payee` and `item`, as `amount`, with all households as one."""
        homes, sides = set(self.homes["household"]), ("payer", "payee", "item")
        sums: dict[tuple[str, ...], float] = defaultdict(float)
        for part in self.results._parts_of("ledger", [*sides, "amount"]):
            if not len(part):
                continue
            names, codes = [], []
            for side in sides:
                column = part[side].combine_chunks().dictionary_encode()
                found = [HOUSEHOLDS if side != "item" and n in homes else n for n in column.dictionary.to_pylist()]
                distinct, places = np.unique(found, return_inverse=True)
                names.append(distinct.tolist())
                codes.append(places[column.indices.to_numpy()])
            shape = tuple(map(len, names))
            amounts = np.bincount(np.ravel_multi_index(codes, shape), part["amount"].to_numpy())
            for flat in np.flatnonzero(amounts):
                key = tuple(known[place] for known, place in zip(names, np.unravel_index(flat, shape), strict=True))
                sums[key] += amounts[flat]
        rows = [(*key, amount) for key, amount in sorted(sums.items(), key=lambda entry: -entry[1])]
        return pd.DataFrame(rows, columns=[*sides, "amount"]).astype({"amount": float})

    @cached_property
    def balances(self) -> pd.DataFrame:
        """What each `actor` has `received` and `paid`, and the difference as `net`."""
        sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
        for payer, payee, _, amount in self.payments.itertuples(index=False):
            sums[payee][0] += amount
            sums[payer][1] += amount
        rows = [(actor, received, paid, received - paid) for actor, (received, paid) in sums.items()]
        return pd.DataFrame(sorted(rows, key=lambda row: row[3]), columns=["actor", "received", "paid", "net"])
