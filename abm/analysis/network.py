"""A run's power flow, worked out from its tables a part at a time: columns, the cost of losses, and totals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from abm.analysis.network_totals import Extremes, NetworkTotals
from abm.core.arrays import Bools, Floats
from abm.grid.inverter_curves import InverterCurves
from abm.grid.power_flow import Flows, PowerFlow
from abm.market.ledger import DSO, MARKET, RETAILER, Ledger
from abm.scenario.inputs import Inputs
from abm.simulation.tables import Tables

_NODE_SLOTS = 200_000
"""The size of one call to the power flow, which bounds its memory."""


class _Solved(NamedTuple):
    homes: dict[str, Floats]
    community: dict[str, Floats]
    extremes: Extremes
    rms_loading: Floats
    """(slots, transformers)."""


class NetworkAnalysis:
    def __init__(self, inputs: Inputs, flow: PowerFlow, ledger: Ledger) -> None:
        self._inputs, self._flow, self._ledger, self._network = inputs, flow, ledger, flow.network
        self._curves = InverterCurves(flow) if flow.network.spec.volt_var else None
        self._totals = inputs.scenario._edition[NetworkTotals](inputs, flow)
        self._uncounted: dict[Any, _Solved] = {}
        """The parts that are extended but not yet counted, by their first moment."""
        self._seller = MARKET if inputs.scenario.market else RETAILER

    def rules(self) -> dict[str, Any]:
        """The section `power_flow` of the summary, as far as it is known from the start."""
        spec = self._network.spec
        rules = {"voltage_band": spec.voltage_band, "unbalanced": self._network.unbalanced}
        return rules | {"loss_price_eur_kwh": spec.loss_price_eur_kwh}

    def _flows(self, tables: Tables) -> Iterator[Flows]:
        def column(name: str) -> Floats:
            if name not in tables.households.column_names:
                return np.zeros((len(tables.community), len(self._network.names)))
            return tables.households[name].to_numpy().reshape(len(tables.community), -1)

        homes = {f"{name}_kw": column(f"{name}_kw") for name in ("load", "flexible", "pv", "ev", "heat_pump")}
        # A share of the community battery is billed at home, but stands elsewhere.
        share_in, share_out = column("share_charge_kw"), column("share_discharge_kw")
        homes["net_kw"] = column("net_kw") - share_in + share_out
        homes["battery_kw"] = column("charge_kw") - column("discharge_kw") - share_in + share_out
        ces_kw = tables.community["net_kw"].to_numpy() - homes["net_kw"].sum(axis=1)
        size = max(_NODE_SLOTS // len(self._network.elements.parts["node"]), 1)
        if self._curves:  # Each slot then has a matrix of homes by homes.
            size = max(min(size, 20 * _NODE_SLOTS // len(self._network.names) ** 2), 1)
        for first in range(0, len(ces_kw), size):
            own = {name: values[first : first + size] for name, values in homes.items()}
            kw, kvar = self._network.powers(own, ces_kw[first : first + size])
            if self._curves:
                kw, kvar, _ = self._curves.settle(kw, kvar, own["pv_kw"], capping=False)
            yield self._flow.solve(kw, kvar)

    def _solve(self, tables: Tables) -> _Solved:
        pieces = [self._columns(flows) for flows in self._flows(tables)]
        homes, community = (
            {name: np.concatenate([side[name] for side in sides]) for name in sides[0]}
            for sides in ([piece.homes for piece in pieces], [piece.community for piece in pieces])
        )
        rms_loading = np.vstack([piece.rms_loading for piece in pieces])
        return _Solved(homes, community, Extremes.over([piece.extremes for piece in pieces]), rms_loading)

    def _columns(self, flows: Flows) -> _Solved:
        network, cables = self._network, self._flow.cables
        connected, voltages = network.connected[:-1], flows.voltage_pu[:, :-1]
        low, high = np.where(connected, voltages, np.inf).min(axis=2), np.where(connected, voltages, 0).max(axis=2)
        unsolved = np.where(np.isnan(flows.losses_kw), np.nan, 0.0)
        counted = self._counted_cables()
        loading, worst = unsolved + (np.nan if len(cables) else 0.0), unsolved + np.nan
        if counted.any():
            loadings = np.nan_to_num(flows.cable_loading[:, counted])
            loading = unsolved + loadings.max(axis=1)
            worst = unsolved + np.array(cables.labels)[counted][loadings.argmax(axis=1)]
        community = {"min_voltage_pu": low.min(axis=1), "max_voltage_pu": high.max(axis=1)}
        community |= {"cable_loading": loading, "worst_cable": worst, "losses_kw": flows.losses_kw}
        if names := self._totals.columns:
            community["transformer_loading"] = flows.transformer_loading.max(axis=1)
            community |= dict(zip(names, flows.transformer_loading.T, strict=True))
        if network.unbalanced:
            community["voltage_unbalance"] = flows.unbalance
        homes = {"voltage_pu": np.where(1 - low > high - 1, low, high).ravel()}
        return _Solved(homes, community, Extremes.of(flows), flows.transformer_rms_loading)

    def _counted_cables(self) -> Bools:
        return self._flow.cables.rated

    def extend(self, tables: Tables) -> Tables:
        """The tables with the power flow's columns, and with the DSO's payments for the losses."""
        solved, (households, community, ledger, *_) = self._solve(tables), tables
        self._uncounted[community["time"][0].value] = solved
        for name, values in solved.homes.items():
            households = households.append_column(name, pa.array(values))
        for name, values in solved.community.items():
            community = community.append_column(name, pa.array(values))
        return tables._replace(households=households, community=community, ledger=self._pay(community, ledger))

    def _pay(self, community: pa.Table, ledger: pa.Table) -> pa.Table:
        """Book each day's losses, and give `ledger` with their rows."""
        grid, price = self._inputs.grid, self._network.spec.loss_price_eur_kwh
        if price is None:
            names = ("price_eur_kwh", "supply_eur_kwh", "buy_eur_kwh")
            price = community[next(name for name in names if name in community.column_names)].to_numpy()
        eur = np.nan_to_num(community["losses_kw"].to_numpy()) * grid.step_h * price
        first = round((community["time"][0].as_py() - grid.start).total_seconds() / grid.step_s)
        days = grid.day_edges.searchsorted(first + np.arange(len(eur)), side="right") - 1
        rows = []
        for day in np.unique(days):
            if abs(amount := float(eur[days == day].sum())) > 1e-12:
                self._ledger.post(DSO, self._seller, "losses", amount)
                self._ledger.close_day()
                payer, payee = (DSO, self._seller) if amount > 0 else (self._seller, DSO)
                rows.append(
                    {"day": grid.dates[day], "payer": payer, "payee": payee, "item": "losses", "amount": abs(amount)}
                )
        return pa.concat_tables([ledger, pa.Table.from_pylist(rows, ledger.schema)]).sort_by("day")

    def add(self, tables: Tables) -> None:
        """Count tables that `extend` has made, in this run or before it was interrupted."""
        solved = self._uncounted.pop(tables.community["time"][0].value, None) or self._solve(tables)
        self._totals.add(tables, solved.extremes, solved.rms_loading)

    def totals(self) -> dict[str, float]:
        money = {"losses_cost_eur": self._totals.cost_eur, "dso_profit_eur": self._ledger.balance(DSO)}
        return self._totals.totals() | money

    def describe(self) -> dict[str, Any]:
        """The section `power_flow` of the summary."""
        return self.rules() | self._totals.describe()
