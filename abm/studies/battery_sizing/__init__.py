"""Each home's best battery size, and what those batteries do for the peak (Schram et al. 2018)."""

from abm.studies.battery_sizing.conducting import conduct
from abm.studies.battery_sizing.parameters import Parameters
from abm.studies.study import Study

STUDY = Study(Parameters, conduct)
