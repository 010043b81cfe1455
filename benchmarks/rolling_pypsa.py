"""The second baseline: one home's battery through PyPSA's rolling horizon, a day at a time, on HiGHS."""

import logging
import warnings

import numpy as np
import pypsa

from abm.assets.battery import Battery
from abm.core.arrays import Floats


def daily_bills(base_kw: Floats, buy: Floats, sell: Floats, battery: Battery, connection_kw: float) -> Floats:
    """Hourly series of whole days. The battery ends each day as it began."""
    logging.disable(logging.WARNING)
    floor_kwh = battery.soc_min * battery.capacity_kwh
    start_kwh = battery.initial_kwh - floor_kwh
    hours = np.arange(len(base_kw))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = pypsa.Network()
        network.set_snapshots(hours)
        network.add("Bus", "home")
        network.add("Load", "base", bus="home", p_set=base_kw)
        network.add("Generator", "import", bus="home", p_nom=connection_kw, marginal_cost=buy)
        network.add("Generator", "export", bus="home", p_nom=connection_kw, p_min_pu=-1, p_max_pu=0, marginal_cost=sell)
        network.add(
            "StorageUnit",
            "battery",
            bus="home",
            p_nom=battery.power_kw,
            max_hours=(battery.soc_max * battery.capacity_kwh - floor_kwh) / battery.power_kw,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            state_of_charge_initial=start_kwh,
            state_of_charge_set=np.where(hours % 24 == 23, start_kwh, np.nan),
        )
        network.optimize.optimize_with_rolling_horizon(horizon=24, solver_options={"output_flag": False})
    flows = network.generators_t.p
    return np.asarray(flows["import"] * buy + flows["export"] * sell).reshape(-1, 24).sum(axis=1)
