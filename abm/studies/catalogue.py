"""The studies by name. Each has a package here, with its report in `page.py`, and a bundled scenario of its name."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm.core.errors import InputError, suggest

if TYPE_CHECKING:
    from abm.studies.study import Study

STUDIES = {
    "battery-technologies": "Six battery technologies in a community battery (Terlouw et al. 2019).",
    "home-vs-community": "Home batteries against shares of a community battery (van der Stelt et al. 2018).",
    "battery-sizing": "Each home's best battery size, and what it does for the peak (Schram et al. 2018).",
    "pv-battery-sizing": "Solar panels and a battery, sized together with their operation (Erdinc et al. 2015).",
    "congestion-mechanisms": "The grid operator's ways to prevent overload, compared on the same homes.",
    "strategic-bidding": "What strategic sellers of flexibility cost the grid operator, as they become few.",
    "sharing-rules": "An energy community's sharing rules, compared on the same homes.",
    "hosting-capacity": "How many cars, heat pumps and solar panels a network takes under each mechanism.",
    "household-vs-system": "Batteries run for their homes or for the power system (Heinisch et al. 2019).",
}


def module_name(name: str) -> str:
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'. {suggest(name, STUDIES)}")
    return name.replace("-", "_")


def find_study(name: str) -> "Study[Any]":
    study: Study[Any] = import_module(f"abm.studies.{module_name(name)}").STUDY
    return study
