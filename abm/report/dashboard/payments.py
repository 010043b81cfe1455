"""Who pays whom in each slot. The ledger books whole days, so its own rules are applied again, slot by slot."""

import pandas as pd

from abm.market.ledger import ITEMS, Ledger
from abm.report.run_data import HOUSEHOLDS
from abm.scenario.inputs import Inputs
from abm.simulation.billing import Billing
from abm.simulation.recorder import Day
from abm.simulation.results import Results

_SHARING = ("shared_kw", "sharing_payment_eur", "sharing_settlement_eur")


def slot_payments(inputs: Inputs, results: Results, dso_item: str | None) -> pd.DataFrame:
    """A row for each `slot`, `payer`, `payee` and `item`, with its `amount`. The households count as one."""
    grid, ledger = inputs.grid, Ledger(inputs.names, inputs.scenario._further_accounts)
    billing = Billing(inputs, ledger, [name for name, own in results.summary["actors"].items() if own["has_meter"]])
    street = {name: column.to_numpy() for name, column in results.community.items() if name != "time"}
    homes = {
        name: results.households[name].to_numpy().reshape(grid.size, -1)
        for name in ("net_kw", "dso_payment_eur", "storage_fee_eur", *_SHARING)
        if name in results.households
    }
    accounts = [HOUSEHOLDS] * len(inputs.names) + ledger.accounts[len(inputs.names) :]
    rows = []
    for slot in range(grid.size):
        one = slice(slot, slot + 1)
        columns = {str(name): values[one] for name, values in street.items()}
        billing.settle(Day(one, {name: values[one] for name, values in homes.items()}, columns), dso_item)
        sums: dict[tuple[str, str, str], float] = {}
        for payer, payee, item, eur in zip(*(part.tolist() for part in ledger.close_day()), strict=True):
            key = accounts[payer], accounts[payee], ITEMS[item]
            sums[key] = sums.get(key, 0.0) + eur
        rows += [(slot, *key, eur) for key, eur in sums.items()]
    losses = results.ledger[results.ledger["item"] == "losses"]  # They are booked apart, after a day's last slot.
    last_slots = dict(zip(pd.DatetimeIndex(grid.dates), grid.day_edges[1:] - 1, strict=True))
    rows += [(last_slots[day], *rest) for day, *rest in losses[["day", "payer", "payee", "item", "amount"]].to_numpy()]
    return pd.DataFrame(rows, columns=["slot", "payer", "payee", "item", "amount"])
