"""The audit of every euro: what each account is due for each item, held against the ledger."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.analysis.audit_checks import AuditedDays, Checks
from abm.analysis.audit_sharing import SharingAudit
from abm.analysis.audit_trade import named_traders, positions
from abm.core.arrays import Floats
from abm.market.ledger import ITEMS as _ITEMS

_ACTORS = ("aggregator", "retailer", "ces_operator", "dso", "market", "tso", "government")


class MoneyAudit:
    """Balances are what an account receives less what it pays: by item, an array over the homes and then the actors."""

    def __init__(self, checks: Checks, summary: Mapping[str, Any], homes: list[str], groups: list[str]) -> None:
        self.checks, self.dso = checks, summary["dso"]
        self.step_h, self.trades = summary["period"]["step_s"] / 3600, bool(summary["market"])
        self._summary, self._named = summary, summary.get("aggregators", {})
        self._own = summary.get("actors", {})
        self.metered = [name for name, facts in self._own.items() if facts["has_meter"]]
        unmetered = [name for name in self._own if name not in self.metered] + ["outside"] * bool(self._own)
        unmetered += ["community"] * bool(summary.get("sharing"))
        self._accounts = pd.Index([*homes, *self.metered, *_ACTORS, *unmetered, *self._named])
        self._homes, self._households = slice(len(homes) + len(self.metered)), slice(len(homes))
        """All who have a meter are billed as homes are."""
        own = summary.get("group_tariffs", {})
        tariffs = [own.get(group, summary["tariff"]) for group in groups] + [summary["tariff"]] * len(self.metered)
        self.tariff = {key: np.array([tariff[key] for tariff in tariffs]) for key in summary["tariff"]}
        """Each key's value for each meter."""
        self._first = next(iter(self._named), "aggregator" if self.trades else "retailer")
        """The first aggregator, or else the only supplier."""
        self._runs_battery = self._first if self.trades else "ces_operator"
        suppliers = {(kind, each): name for name, own in self._named.items() for kind in own for each in own[kind]}
        suppliers |= {("actors", name): name for name, facts in self._own.items() if facts.get("trades")}
        customers = [*(("groups", group) for group in groups), *(("actors", name) for name in self.metered)]
        self._suppliers = self._accounts.get_indexer(pd.Index([suppliers.get(each, self._first) for each in customers]))
        self._due: dict[str, Floats] = defaultdict(lambda: np.zeros(len(self._accounts)))
        self._booked: dict[str, Floats] = defaultdict(lambda: np.zeros(len(self._accounts)))
        self._months: dict[int, tuple[Floats, int]] = {}
        """By the count of months since year 0: each home's peak, and the slots."""
        self._years: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(float))
        self._network, self._losses_eur = summary.get("power_flow") or {}, 0.0
        self._timezone = summary["period"]["timezone"]

    def _at(self, actor: str) -> int:
        return int(self._accounts.get_loc(actor))

    def _homes_pay(self, payee: str, item: str, eur: Any, with_vat: bool = False) -> None:
        """The `payee` "supplier" is each meter's own."""
        eur = np.broadcast_to(eur, self._homes.stop)
        self._due[item][self._homes] -= eur
        payees = self._suppliers if payee == "supplier" else np.full(len(eur), self._at(payee))
        self._due[item] += np.bincount(payees, eur, len(self._accounts))
        if with_vat and self.tariff["vat"].any():
            self._homes_pay("government", "vat", eur * self.tariff["vat"])

    def _pays(self, payer: str, payee: str, item: str, eur: float) -> None:
        self._due[item][[self._at(payer), self._at(payee)]] += (-eur, eur)

    def add(self, part: AuditedDays, ledger: pa.Table) -> None:
        self._retail(part)
        for name, street in positions(part, self._summary).items():
            self._wholesale(name, street)
        if "storage_fee_eur" in part.homes:
            eur = part.homes["storage_fee_eur"].sum(axis=0)
            self._homes_pay("ces_operator", "storage_fee", np.pad(eur, (0, len(self.metered))))
        elif "storage_fee_eur" in part.street:
            self._pays(self._first, "ces_operator", "storage_fee", part.street["storage_fee_eur"].sum())
        if self._summary["ces"] and not self.trades and "share_charge_kw" not in part.homes:
            self._street_battery(part.street)
        if "loss_price_eur_kwh" in self._network:
            self._losses(part.street)
        if "dso_payment_eur" in part.homes:
            self._homes_pay("dso", self.dso["item"], -part.billed("dso_payment_eur").sum(axis=0))
            self._pays(
                self._runs_battery, "dso", self.dso["item"], -np.sum(part.street.get("ces_dso_payment_eur", 0.0))
            )
        self._own_payments(part, ledger)
        for side, sign in (("payee", 1), ("payer", -1)):
            sums = ledger.group_by([side, "item"], use_threads=False).aggregate([("amount", "sum")]).to_pydict()
            places, items = self._accounts.get_indexer(sums[side]), np.array(sums["item"])
            self.checks.expect("the ledger names only known accounts", places < 0)
            for item in set(sums["item"]):
                own = (items == item) & (places >= 0)
                self._booked[item][places[own]] += sign * np.array(sums["amount_sum"])[own]

    def add_sharing(self, part: AuditedDays, offers: pa.Table, sharing: SharingAudit) -> None:
        prices = {name: _price(part, name) for name in ("buy", "sell", "energy_tax", "network_fee")}
        prices["supply"], homes = _price(part, "supply", prices["buy"]), self._households
        prices = {name: values[:, homes] for name, values in prices.items()}
        for payee, item, eur in sharing.add(part, offers, prices, self.tariff["vat"][homes]):
            self._homes_pay(payee, item, np.pad(eur, (0, len(self.metered))))
        if self.trades:  # Aggregators pay each other the market price for what passes between their customers.
            eur = _value(part.street["price_eur_kwh"][:, None], part.homes["shared_kw"]) * self.step_h
            self._due["shared_energy"] += np.bincount(self._suppliers[homes], eur, len(self._accounts))

    def _own_payments(self, part: AuditedDays, ledger: pa.Table) -> None:
        """The rule behind an item of a user's actor is known only to it. So its entries are taken as due, if they are
        its own and add up to its column."""
        if not self._own:
            return
        entries = ledger.to_pandas()
        entries = entries[~entries["item"].isin(_ITEMS)]
        involved = entries["payer"].isin(self._own) | entries["payee"].isin(self._own)
        self.checks.expect("only users' actors book items of their own", ~involved.to_numpy())
        for name in self._own:
            gained = (
                entries["amount"][entries["payee"] == name].sum() - entries["amount"][entries["payer"] == name].sum()
            )
            recorded = part.street[f"{name}_payments_eur"].sum()
            self.checks.expect("the payments of users' actors follow their columns", gained, recorded)
        for side, sign in (("payee", 1), ("payer", -1)):
            for (account, item), eur in entries.groupby([side, "item"])["amount"].sum().items():
                self._due[item][self._at(account)] += sign * eur

    def _retail(self, part: AuditedDays) -> None:
        meters, tariff = part.billed("net_kw"), self.tariff
        imported, exported = meters.clip(min=0) * self.step_h, (-meters).clip(min=0) * self.step_h
        buy, sell, tax, fee = (_price(part, name) for name in ("buy", "sell", "energy_tax", "network_fee"))
        supply = _price(part, "supply", buy)
        if "supply_eur_kwh" in part.street or "supply_eur_kwh" in part.homes:
            self.checks.expect(
                "the all-in price is the sum of its parts", buy, (supply + tax + fee) * (1 + tariff["vat"])
            )
            self._homes_pay("government", "energy_tax", _value(tax, imported), with_vat=True)
            self._homes_pay("dso", "network_fee", _value(fee, imported), with_vat=True)
        self._homes_pay("supplier", "energy", _value(supply, imported), with_vat=True)
        self._homes_pay("supplier", "feed_in", -_value(sell, exported))
        days = len(buy) * self.step_h / 24
        self._homes_pay("dso", "network_fixed", tariff["network_fixed_eur_year"] * days / 365, with_vat=True)
        if tariff["capacity_eur_kw_month"].any():
            months = np.asarray(12 * part.local.year + part.local.month - 1)
            for month in np.unique(months).tolist():
                own = meters[months == month]
                peak_kw, slots = self._months.get(month, (tariff["capacity_min_kw"], 0))
                self._months[month] = np.maximum(peak_kw, own.max(axis=0)), slots + len(own)
        if tariff["net_metering"].any():
            taxes = tax + tariff["vat"] * (supply + tax + fee)
            for year in part.local.year.unique():
                rows, sums = part.local.year == year, self._years[year]
                sums["import"] += imported[rows].sum(axis=0)
                sums["export"] += exported[rows].sum(axis=0)
                for payer, rate in (("supplier", supply - sell), ("government", taxes), ("dso", fee)):
                    sums[payer] += _value(rate[rows], exported[rows])

    def _wholesale(self, name: str, street: dict[str, Floats]) -> None:
        ahead_kw = street.get("day_ahead_kw", 0.0)
        gap_kw, traded_kw = street["net_kw"] - street["bid_kw"], street["bid_kw"] - ahead_kw
        for payee, item, price, kw in (
            ("market", "market_purchase", "price", np.maximum(traded_kw, 0)),
            ("market", "market_sale", "price", np.minimum(traded_kw, 0)),
            ("market", "day_ahead_purchase", "day_ahead", np.maximum(ahead_kw, 0)),
            ("market", "day_ahead_sale", "day_ahead", np.minimum(ahead_kw, 0)),
            ("tso", "imbalance_short", "short", np.maximum(gap_kw, 0)),
            ("tso", "imbalance_long", "long", np.minimum(gap_kw, 0)),
        ):
            self._pays(name, payee, item, np.sum(kw * street.get(f"{price}_eur_kwh", 0.0)) * self.step_h)

    def _street_battery(self, street: dict[str, Floats]) -> None:
        """Without a market, its operator pays the retailer for how it changes the street's import and export."""
        with_kw = street["net_kw"]
        without_kw = with_kw - street["ces_charge_kw"] + street["ces_discharge_kw"]
        more_in, more_out = with_kw.clip(min=0) - without_kw.clip(min=0), without_kw.clip(max=0) - with_kw.clip(max=0)
        supply = street.get("supply_eur_kwh", street["buy_eur_kwh"])
        self._pays("ces_operator", "retailer", "energy", (supply * more_in).sum() * self.step_h)
        self._pays("retailer", "ces_operator", "feed_in", (street["sell_eur_kwh"] * more_out).sum() * self.step_h)

    def _losses(self, street: dict[str, Floats]) -> None:
        """The DSO buys them on the market if there is one, and else from the retailer before levies."""
        price = self._network["loss_price_eur_kwh"]
        if price is None:
            price = street["price_eur_kwh"] if self.trades else street.get("supply_eur_kwh", street["buy_eur_kwh"])
        eur = float(np.nansum(street["losses_kw"] * price)) * self.step_h
        self._due["losses"][[self._at("dso"), self._at("market" if self.trades else "retailer")]] += (-eur, eur)
        self._losses_eur += eur

    def _close_periods(self) -> None:
        for month, (peak_kw, slots) in self._months.items():
            bounds = pd.DatetimeIndex([pd.Timestamp(each // 12, each % 12 + 1, 1) for each in (month, month + 1)])
            begins, ends = bounds.tz_localize(self._timezone, ambiguous=np.ones(2, bool), nonexistent="shift_forward")
            covered = slots * self.step_h / ((ends - begins) / pd.Timedelta(hours=1))
            self._homes_pay("dso", "capacity", peak_kw * self.tariff["capacity_eur_kw_month"] * covered, with_vat=True)
        for sums in self._years.values():
            netted = (
                self.tariff["net_metering"]
                * np.minimum(sums["import"], sums["export"])
                / np.maximum(sums["export"], 1e-300)
            )
            for payer in ("supplier", "government", "dso"):
                self._homes_pay(payer, "net_metering", -netted * sums[payer])

    def finish(self, totals: Mapping[str, float]) -> tuple[dict[str, float], Floats]:
        """Check the ledger. Gives the totals of money, and each home's bill, as they follow from the other tables."""
        self._close_periods()
        homes, actors = self._homes, slice(self._homes.stop, None)
        for item in sorted({*self._due, *self._booked}):
            booked, due = self._booked[item], self._due[item]
            self.checks.expect("each home's payments follow its meter", booked[homes], due[homes])
            self.checks.expect("each actor's payments follow bills and trades", booked[actors], due[actors])
        balances, booked = (np.sum(list(by_item.values()), axis=0) for by_item in (self._due, self._booked))
        for name, profit in totals.items():
            if name.endswith("_profit_eur"):
                actor = name.removesuffix("_profit_eur")
                accounts = [actor, *self._named] if actor == "aggregator" else [actor]
                self.checks.expect("profits follow from the ledger", profit, sum(booked[self._at(a)] for a in accounts))
        sums = {"household_bills_eur": -balances[self._households].sum()}
        if self.trades:
            sums["imbalance_cost_eur"] = balances[self._at("tso")]
            sums["market_cost_eur"] = balances[self._at("market")] + balances[self._at("tso")] - self._losses_eur
        for name in named_traders(self._summary):
            paid = {item: -due[self._at(name)] for item, due in self._due.items() if item in _ITEMS}
            sums[f"{name}_imbalance_cost_eur"] = eur = paid["imbalance_short"] + paid["imbalance_long"]
            sums[f"{name}_market_cost_eur"] = eur + sum(
                paid[item] for item in paid if item.endswith(("_purchase", "_sale"))
            )
        if "loss_price_eur_kwh" in self._network:
            sums["losses_cost_eur"] = self._losses_eur
        if "taxes_eur" in totals:
            sums["taxes_eur"] = balances[self._at("government")]
        if self.dso:
            sums["dso_payments_eur"] = -self._due[self.dso["item"]][self._at("dso")] if "item" in self.dso else 0.0
        return sums, -balances[self._households]


def _price(part: AuditedDays, name: str, otherwise: Floats | None = None) -> Floats:
    """(slots, 1) if all meters have the same tariff, and else (slots, meters). `otherwise` stands in for no column."""
    column, homes = f"{name}_eur_kwh", part.homes["net_kw"].shape[1]
    otherwise = np.zeros((len(part.local), 1)) if otherwise is None else otherwise
    general = part.street[column][:, None] if column in part.street else otherwise[:, -1:]
    if "buy_eur_kwh" not in part.homes:
        return general
    own = part.homes.get(column, np.broadcast_to(otherwise[:, :homes], part.homes["net_kw"].shape))
    return np.hstack([own, *[general] * len(part.others)])


def _value(price: Floats, kwh: Floats) -> Floats:
    return np.einsum("th,th->h", np.broadcast_to(price, kwh.shape), kwh)
