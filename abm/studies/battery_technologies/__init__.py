"""Six battery technologies in a community battery, under arbitrage and peak shaving (Terlouw et al. 2019)."""

from abm.studies.battery_technologies.conducting import conduct
from abm.studies.battery_technologies.parameters import Parameters
from abm.studies.runs import shortened
from abm.studies.study import Study

STUDY = Study(
    Parameters, conduct, lambda scenario: shortened(scenario, 7), {"cost_weights": [0, 1], "size_factors": [0.5]}
)
