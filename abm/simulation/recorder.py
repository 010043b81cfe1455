"""Collecting what happens in each slot into a day's columns."""

from dataclasses import dataclass

import numpy as np

from abm.agents.aggregator.expectations import FORECASTS, joint_forecasts
from abm.agents.community import Community
from abm.agents.household.group import HouseholdGroup
from abm.agents.states import Delivery
from abm.core.arrays import Floats
from abm.market.ledger import Ledger
from abm.scenario.inputs import Inputs

HOUSEHOLD_COLUMNS = (
    "load_kw",
    "pv_kw",
    "flexible_kw",
    "charge_kw",
    "discharge_kw",
    "energy_kwh",
    "net_kw",
    "curtailed_kw",
    "unserved_kwh",
)


@dataclass
class Day:
    """One local day: (slots, homes) for each column of the households' table, and (slots,) for the community's."""

    slots: slice
    homes: dict[str, Floats]
    community: dict[str, Floats]


class Recorder:
    def __init__(self, inputs: Inputs, community: Community, ledger: Ledger) -> None:
        self.inputs, self.community, self.ledger = inputs, community, ledger
        self._slots: list[Delivery] = []

    def note(self, delivery: Delivery) -> None:
        self._slots.append(delivery)

    def close_day(self) -> Day:
        noted, self._slots = self._slots, []
        slots = slice(noted[0][0].slot, noted[-1][0].slot + 1)
        groups = [self._group(index, group, slots, noted) for index, group in enumerate(self.community.groups)]
        names = dict.fromkeys([*HOUSEHOLD_COLUMNS, *(name for columns in groups for name in columns)])
        homes = {
            name: np.hstack(
                [columns[name] if name in columns else np.zeros_like(columns["net_kw"]) for columns in groups]
            )
            for name in names
        }
        day = Day(slots, homes, self._transformer(homes, noted) | self._prices(slots) | self._aggregators(slots, noted))
        self._add_entries(day, [delivery.dso | delivery.sharing for delivery in noted])
        if (ces := self.community.ces) and ces.charges:
            gained = np.array([delivery.gained_eur[ces.name] for delivery in noted])
            day.community["storage_fee_eur"] = gained[:, self.ledger.account(ces.name)]
            if ces.shares:
                day.homes["storage_fee_eur"] = 0.0 - gained[:, self.ledger.households]
        for name in (actor.name for actor in self.community.own):
            place = self.ledger.account(name)
            eur = [sum(each[place] for each in delivery.gained_eur.values()) for delivery in noted]
            day.community[f"{name}_payments_eur"] = np.array(eur)
        return day

    def _add_entries(self, day: Day, entries: list[dict[str, Floats | float]]) -> None:
        """An entry for each meter gives the homes a column, and any other meter one that begins with its name."""
        homes, others = day.homes["net_kw"].shape[1], [*(meter.name for meter in self.community.meters), "ces"]
        for name in entries[0]:
            values = np.array([entry[name] for entry in entries])
            if values.ndim == 1:
                day.community[name] = values
                continue
            day.homes[name] = values[:, :homes]
            for owner, own in zip(others, values[:, homes:].T, strict=False):
                day.community[f"{owner}_{name}"] = own
            if name == "held_back_kw":
                day.community[name] = values.sum(axis=1)

    def _group(self, index: int, group: HouseholdGroup, slots: slice, noted: list[Delivery]) -> dict[str, Floats]:
        rows = slice(slots.start + self.inputs.history, slots.stop + self.inputs.history)
        dispatches = [feeder.homes[index] for feeder, *_ in noted]
        columns = {"load_kw": group.data.load_kw[rows], "pv_kw": group.data.pv_kw(rows)}
        columns["net_kw"] = np.array([dispatch.net_kw for dispatch in dispatches])
        for place, device in enumerate(group.devices):
            kw = np.array([dispatch.kw[place] for dispatch in dispatches])
            states = {
                key: np.array([after.homes[index][place][key] for _, after, *_ in noted]) for key in device.recorded
            }
            for name, values in device.columns(kw, states).items():
                columns[name] = columns.get(name, 0.0) + values
        if any(tariff is not self.inputs.tariff for tariff in self.inputs.tariffs):
            prices = group.tariff.columns(slots, any(tariff.levies for tariff in self.inputs.tariffs))
            columns |= {name: price[:, None].repeat(len(group.names), axis=1) for name, price in prices.items()}
        return columns

    def _transformer(self, homes: dict[str, Floats], noted: list[Delivery]) -> dict[str, Floats]:
        homes_kw = homes["net_kw"].sum(axis=1)
        ces_kw = energy_kwh = np.zeros(len(noted))
        net_kw, extra = homes_kw, {}
        if "share_charge_kw" in homes:
            # The homes' meters already count their shares. What one share gives another never enters the cells.
            charge, discharge, energy_kwh = (
                homes[f"share_{n}"].sum(axis=1) for n in ("charge_kw", "discharge_kw", "energy_kwh")
            )
            ces_kw, extra = charge - discharge, {"ces_exchange_kw": np.minimum(charge, discharge)}
        elif noted[0][0].ces:
            ces_kw = np.array([feeder.ces.net_kw[0] for feeder, *_ in noted if feeder.ces])
            energy_kwh = np.array([after.charge["energy_kwh"][0] for _, after, *_ in noted])
            net_kw = homes_kw + ces_kw
        for name in noted[0].feeder.others:
            extra[f"{name}_net_kw"] = own_kw = np.array([each.feeder.others[name].net_kw[0] for each in noted])
            net_kw = net_kw + own_kw
        return {
            "net_kw": net_kw,
            "ces_charge_kw": np.maximum(ces_kw, 0.0),
            "ces_discharge_kw": np.maximum(-ces_kw, 0.0),
            "ces_energy_kwh": energy_kwh,
            **extra,
            "households_kw": homes_kw,
            **{name: homes[name].sum(axis=1) for name in ("load_kw", "pv_kw", "flexible_kw", "curtailed_kw")},
            "held_back_kw": np.zeros(len(noted)),
        }

    def _aggregators(self, slots: slice, noted: list[Delivery]) -> dict[str, Floats]:
        """The own columns of those that have a name."""
        columns, market = {}, self.inputs.scenario.market
        for each in self.community.aggregators if self.inputs.scenario.aggregators else ():
            columns[f"{each.name}_net_kw"] = np.array([each.portfolio.own(feeder).net_kw for feeder, *_ in noted])
            columns[f"{each.name}_bid_kw"] = each.book.bid_kw[slots]
            if market and market.day_ahead:
                columns[f"{each.name}_day_ahead_kw"] = each.book.day_ahead_kw[slots]
        return columns

    def _prices(self, slots: slice) -> dict[str, Floats]:
        inputs, aggregators = self.inputs, self.community.aggregators
        columns = {"bid_kw": np.zeros(slots.stop - slots.start), **inputs.tariff.columns(slots, with_levies=False)}
        if market := inputs.market:
            columns["bid_kw"] = np.sum([each.book.bid_kw[slots] for each in aggregators], axis=0)
            columns |= {f"{name}_eur_kwh": getattr(market, name)[slots] for name in ("price", "short", "long")}
            if market.day_ahead_with_history is not None:
                columns["day_ahead_kw"] = np.sum([each.book.day_ahead_kw[slots] for each in aggregators], axis=0)
                columns["day_ahead_eur_kwh"] = market.day_ahead_with_history[inputs.history :][slots]
            if market.co2 is not None:
                columns["co2_kg_kwh"] = market.co2[slots]
            forecasts = joint_forecasts([each.expectations for each in aggregators], slots)
            columns |= dict(zip(FORECASTS, forecasts.T, strict=True))
        return columns
