"""The energy community's sums for each member: over the billing period, and over the run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.sharing.rule import BillingSums

_TOTALS = ("shared_import_kwh", "shared_export_kwh", "sharing_saving_eur")


class MemberSums:
    """The sums over a billing period start again at its end. The `totals` cover the whole run."""

    def __init__(self, members: int) -> None:
        self._period, self._earned_eur = np.zeros((len(BillingSums._fields), members)), 0.0
        self._totals = np.zeros((len(_TOTALS), members))

    def add(self, kwh: Floats, tariff_eur: Floats, shared_kwh: Floats, paid_eur: Floats, saving_eur: Floats) -> None:
        """Note a slot. `tariff_eur` is what the meters' `kwh` would cost without sharing."""
        cost_eur = tariff_eur - saving_eur
        sums = [kwh.clip(min=0), (-kwh).clip(min=0), cost_eur * (kwh >= 0), -cost_eur * (kwh < 0)]
        self._period, self._earned_eur = self._period + np.array(sums), self._earned_eur + float(paid_eur.sum())
        self._totals = self._totals + np.array([shared_kwh.clip(min=0), (-shared_kwh).clip(min=0), saving_eur])

    def close_period(self, settle: Callable[[BillingSums], Floats], pays_dividend: bool) -> Floats:
        """What each member pays the community at the end of a billing period."""
        eur = settle(BillingSums(*self._period))
        if pays_dividend:
            eur = eur - (self._earned_eur + eur.sum()) / len(eur)
        self._period, self._earned_eur = np.zeros_like(self._period), 0.0
        self._totals[-1] -= eur
        return eur

    @property
    def totals(self) -> dict[str, Floats]:
        return dict(zip(_TOTALS, self._totals, strict=True))

    def state(self) -> dict[str, Any]:
        return {"period": self._period, "earned_eur": self._earned_eur, "totals": self._totals}

    def restore(self, state: dict[str, Any]) -> None:
        self._period, self._earned_eur, self._totals = state["period"], state["earned_eur"], state["totals"]
