"""What the power plants did in a dispatch, and what it cost. Totals are yearly."""

import numpy as np
import pandas as pd

from abm.studies.household_vs_system.dispatch import (
    CHARGE,
    DISCHARGE,
    PV,
    SURPLUS,
    UNSERVED,
    Dispatched,
    SystemDispatch,
)
from abm.studies.household_vs_system.sample import Sample


def plant_totals(
    dispatch: SystemDispatch, result: Dispatched, sample: Sample, lost_load_eur_mwh: float
) -> dict[str, float]:
    """Eq. 1 by its parts, for the whole system and for the prosumers' bus."""
    network = dispatch.system.network
    plants = network.generators
    mw, hot = (dispatch.read(result, f"Generator-{name}") for name in ("p", "status"))
    output_eur, stand_by_eur, start_eur, stop_eur = (
        dispatch.read(result, f"Generator-{name}", as_cost=True).reindex(columns=plants.index, fill_value=0.0)
        * sample.per_year
        for name in ("p", "status", "start_up", "shut_down")
    )
    hot_mw = hot * plants["p_nom"][hot.columns]
    idle = (1 - mw[hot.columns] / hot_mw.where(hot_mw > 0)).reindex(columns=plants.index).fillna(0.0).clip(0, 1)
    part_load_eur, cycling_eur = (stand_by_eur * idle).sum(), (start_eur + stop_eur).sum()
    running_eur = output_eur.sum() + stand_by_eur.sum() - part_load_eur
    local = plants.index[plants["bus"] == dispatch.system.bus]
    local_mwh = sample.yearly(mw.reindex(columns=local, fill_value=0.0).sum(axis=1).to_numpy() + result.own[PV])
    # Where hot capacity costs nothing its level is arbitrary, so only plants with a start-up cost are counted.
    started_mw = hot_mw.loc[:, start_eur[hot.columns].sum() > 0].diff().clip(lower=0).sum() * sample.per_year
    weather = network.generators_t.p_max_pu.columns.intersection(mw.columns).difference(hot.columns)
    available_mw = network.generators_t.p_max_pu[weather].to_numpy() * plants["p_nom"][weather].to_numpy()
    curtailed_mw = (available_mw - mw[weather].to_numpy()).sum(axis=1) + result.own[SURPLUS]
    total_eur, unserved_mwh = result.cost_eur * sample.per_year, float(sample.yearly(result.own[UNSERVED]))
    return {
        "system_cost_eur": total_eur,
        "running_cost_eur": total_eur - cycling_eur.sum() - part_load_eur.sum() - unserved_mwh * lost_load_eur_mwh,
        "start_up_cost_eur": cycling_eur.sum(),
        "part_load_cost_eur": part_load_eur.sum(),
        "unserved_mwh": unserved_mwh,
        "curtailed_mwh": float(sample.yearly(curtailed_mw)),
        "started_mw": started_mw.sum(),
        "start_ups": (started_mw / plants["p_nom"][started_mw.index]).sum(),
        "local_running_cost_eur_mwh": running_eur[local].sum() / local_mwh if local_mwh > 0 else 0.0,
        "local_start_up_cost_eur": cycling_eur[local].sum(),
    }


def generation(dispatch: SystemDispatch, result: Dispatched, sample: Sample) -> pd.DataFrame:
    """Net supply by region and source. At the prosumers' bus it adds up to the demand."""
    network, bus, own = dispatch.system.network, dispatch.system.bus, result.own

    def read(variable: str) -> pd.DataFrame:
        return dispatch.read(result, variable)

    rows = [
        (table.at[name, "bus"], table.at[name, "carrier"] or name, mw[name].to_numpy() * table.at[name, "sign"])
        for table, mw in (
            (network.generators, read("Generator-p")),
            (network.storage_units, read("StorageUnit-p_dispatch") - read("StorageUnit-p_store")),
            (network.stores, read("Store-p")),
        )
        for name in mw.columns
    ]
    rows += [
        (bus, "prosumers' PV", own[PV]),
        (bus, "prosumers' batteries", own[DISCHARGE] - own[CHARGE]),
        (bus, "unserved", own[UNSERVED]),
        (bus, "surplus", -own[SURPLUS]),
    ]
    rows.append((bus, "net import", dispatch.demand_mw - np.sum([mw for at, _, mw in rows if at == bus], axis=0)))
    yearly = [(region, source, float(sample.yearly(mw))) for region, source, mw in rows]
    table = pd.DataFrame(yearly, columns=["region", "source", "energy_mwh"])
    return table.groupby(["region", "source"], sort=False, as_index=False).sum()
