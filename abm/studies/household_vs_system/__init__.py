"""Batteries run for their homes or for the power system (Heinisch et al. 2019)."""

from abm.studies.household_vs_system.parameters import Parameters
from abm.studies.household_vs_system.procedure import conduct
from abm.studies.study import Study

STUDY = Study(Parameters, conduct, quick_parameters={"weeks": 3, "classes": 4, "iterations": 15, "tolerance": 0.01})
