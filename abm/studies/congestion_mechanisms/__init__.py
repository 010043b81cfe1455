"""The DSO's mechanisms, compared on common random numbers."""

from abm.studies.congestion_mechanisms.conducting import conduct, quick
from abm.studies.congestion_mechanisms.parameters import Parameters
from abm.studies.study import Study

STUDY = Study(Parameters, conduct, quick, {"replications": 2})
