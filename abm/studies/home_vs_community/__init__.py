"""Home batteries against shares of a community battery (van der Stelt et al. 2018)."""

from abm.studies.home_vs_community.conducting import conduct
from abm.studies.home_vs_community.parameters import Parameters
from abm.studies.runs import shortened
from abm.studies.study import Study

STUDY = Study(
    Parameters, conduct, lambda scenario: shortened(scenario, 21), {"sizes_kwh": [2, 8, 20], "redivide": "7d"}
)
