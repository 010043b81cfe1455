"""PV and battery sized together with their operation (Erdinc et al. 2015)."""

from abm.studies.pv_battery_sizing.conducting import conduct, quick
from abm.studies.pv_battery_sizing.parameters import Parameters
from abm.studies.study import Study

STUDY = Study(
    Parameters,
    conduct,
    quick,
    {
        "homes": 1,
        "cost_ratios": [0.5, 1.0],
        "sell_prices_eur_kwh": [0.02, 0.05],
        "tolerance_eur": 20,
        "time_limit_s": 5,
    },
)
