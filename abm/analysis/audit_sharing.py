"""The audit of an energy community: who got which kWh, and each rule's prices, from the meters and the tariffs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.analysis.audit_auction import AuctionAudit
from abm.analysis.audit_checks import AuditedDays, Checks, quotient
from abm.core.arrays import Floats

_FORMULAS = ("static_key", "dynamic_key", "mid_market", "supply_demand", "bill_sharing")
_RULE = "the community shares by its rule"


class SharingAudit:
    """What a user's own rule shares and charges is known only from its columns, which the ledger is held against."""

    def __init__(self, checks: Checks, summary: Mapping[str, Any], homes: pd.DataFrame) -> None:
        self.checks, self.rules, self.step_h = checks, summary["sharing"], summary["period"]["step_s"] / 3600
        self.members = homes["is_member"].to_numpy(bool)
        keys = self.rules["keys"]
        pairs = zip(homes["household"], homes["group"], strict=True)
        self._weights = self.members * np.array([keys.get(home, keys.get(group, 1.0)) for home, group in pairs])
        self._auction = AuctionAudit(checks, self.rules["auction"]["pricing"], list(homes["household"]))
        self._periods: dict[str, Floats] = {}
        """Each home's import, export, their money, what it paid the community in the slots, and at the end."""
        self.by_home: dict[str, Any] = dict.fromkeys(
            ("shared_import_kwh", "shared_export_kwh", "sharing_saving_eur"), 0
        )

    def add(
        self, part: AuditedDays, offers: pa.Table, prices: Mapping[str, Floats], vat: Floats
    ) -> list[tuple[str, str, Floats]]:
        """Check some days. Gives what each home owes, by payee and item. `prices` are the homes' tariffs."""
        expect, homes, rules = self.checks.expect, part.homes, self.rules
        kwh, shared = homes["net_kw"] * self.step_h * self.members, homes["shared_kw"] * self.step_h
        got, gave, paid = shared.clip(min=0), (-shared).clip(min=0), homes["sharing_payment_eur"]
        waived = {name: prices[name] * rules[f"{name}_reduction"] for name in ("network_fee", "energy_tax")}
        before_vat = prices["supply"] + waived["network_fee"] + waived["energy_tax"]
        value = np.where(kwh > 0, before_vat * (1 + vat), prices["sell"]) * self.members
        expect("a shared kWh is valued by its member's tariff", homes["sharing_value_eur_kwh"], value)
        self.checks.at_most("only a member's own deficit or surplus is shared", abs(shared), np.sign(shared) * kwh)
        expect("only members pay the community", (abs(paid) + abs(homes["sharing_settlement_eur"]))[:, ~self.members])
        priced = None
        if rules["rule"] in _FORMULAS:
            expect(_RULE, np.array([shared, priced := paid]), self._by_formula(kwh, value))
        elif rules["rule"] == "auction":
            due = self._auction.delivered(part, offers, kwh, value)
            expect(_RULE, np.array([shared, paid]), due[:2])
            priced = shared * due[2]
        for side, own in (("buy", got), ("sell", -gave)):
            expect("what some members get, others give", abs(own.sum(axis=1)), part.street["local_kw"] * self.step_h)
            if priced is not None:
                eur = np.nan_to_num(part.street[f"local_{side}_eur_kwh"]) * own.sum(axis=1)
                expect("the local prices follow the payments", eur, (priced * (own != 0)).sum(axis=1))
        saving = value * shared - paid
        self._add_to_periods(part, kwh, np.where(kwh > 0, prices["buy"], prices["sell"]) * kwh - saving)
        for name, values in zip(self.by_home, (got, gave, saving - homes["sharing_settlement_eur"]), strict=True):
            self.by_home[name] = self.by_home[name] + values.sum(axis=0)
        dues = [
            ("supplier", "sharing_refund", prices["sell"] * gave - prices["supply"] * got),
            ("dso", "sharing_refund", -waived["network_fee"] * got),
            ("government", "sharing_refund", -(waived["energy_tax"] + vat * before_vat) * got),
            ("community", "shared_energy", paid),
            ("community", "sharing_settlement", homes["sharing_settlement_eur"]),
        ]
        return [(payee, item, eur.sum(axis=0)) for payee, item, eur in dues]

    def _by_formula(self, kwh: Floats, value: Floats) -> Floats:
        rule, agreed = self.rules["rule"], self.rules["price_eur_kwh"]
        best_buyer = np.where(kwh > 1e-9, value, -np.inf).max(axis=1)[:, None]
        sells = (kwh < -1e-9) & (value + 1e-9 < best_buyer)
        s = np.where(sells, value, -np.inf).max(axis=1)[:, None]
        buys = (kwh > 1e-9) & (value > s + 1e-9) & np.isfinite(s)
        b = np.where(buys, value, np.inf).min(axis=1)[:, None]
        b, s = (np.where(np.isfinite(price), price, 0.0) for price in (b, s))
        deficits, surpluses = kwh * buys, -kwh * sells
        demand, supply = deficits.sum(axis=1)[:, None], surpluses.sum(axis=1)[:, None]
        r = quotient(supply, demand).clip(max=1)
        got = deficits * r
        if rule == "static_key":
            got = np.minimum(deficits, supply * quotient(self._weights, self._weights.sum()))
        shared = got - surpluses * quotient(got.sum(axis=1)[:, None], supply)
        price = (b + s) / 2 if agreed is None or not rule.endswith("_key") else agreed
        if rule == "supply_demand":
            price = np.where(s > 0, quotient(b * s, r * b + (1 - r) * s), s)
        return np.array([shared, shared * price * (rule != "bill_sharing")])

    def _add_to_periods(self, part: AuditedDays, kwh: Floats, cost_eur: Floats) -> None:
        names = part.local.strftime({"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}[self.rules["billing"]])
        columns = [kwh.clip(min=0), -kwh.clip(max=0), cost_eur * (kwh > 0), -cost_eur * (kwh < 0)]
        columns += [part.homes["sharing_payment_eur"], part.homes["sharing_settlement_eur"]]
        for name in names.unique():
            sums = np.array([values[names == name].sum(axis=0) for values in columns])
            self._periods[name] = self._periods.get(name, 0.0) + sums

    def finish(self) -> dict[str, float]:
        """Check the ends of the billing periods. Gives the community's totals."""
        rule = self.rules["rule"]
        for imported, exported, cost, income, paid, settled in self._periods.values():
            due = np.zeros_like(paid)
            if rule == "bill_sharing":
                due += imported * quotient(cost.sum(), imported.sum()) - cost
                due -= exported * quotient(income.sum(), exported.sum()) - income
            if self.rules["dividend"]:
                due -= self.members * quotient(paid.sum(), self.members.sum())
            if rule in (*_FORMULAS, "auction"):
                self.checks.expect("each billing period is settled by the rule", settled, due)
                self.checks.at_most("the community runs no deficit", -paid.sum() - settled.sum(), 0.0)
            if rule in _FORMULAS or self.rules["dividend"]:
                self.checks.expect("the community's budget balances", paid.sum(), -settled.sum())
        sums = {name: float(np.sum(values)) for name, values in self.by_home.items()}
        return {"shared_kwh": sums["shared_import_kwh"], "sharing_saving_eur": sums["sharing_saving_eur"]}
