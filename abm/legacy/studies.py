"""The studies in format 1."""

from typing import Any, NoReturn

from abm.core.errors import InputError
from abm.legacy import FORMAT_1
from abm.scenario.schema import Scenario
from abm.studies import hosting_capacity, strategic_bidding
from abm.studies.home_vs_community.cases import common_cells
from abm.studies.study import Brief


@FORMAT_1.replaces(hosting_capacity.STUDY.conduct)
def refuse_hosting_capacity(brief: Brief[Any]) -> NoReturn:
    raise InputError(f"{brief.scenario.where('format')}: the study needs the network of format 2. Write `format: 2`.")


@FORMAT_1.replaces(strategic_bidding.STUDY.conduct)
def refuse_strategic_bidding(brief: Brief[Any]) -> NoReturn:
    raise InputError(f"{brief.scenario.where('format')}: sellers are always truthful in format 1. Add --set format=2.")


@FORMAT_1.replaces(common_cells)
def cells_that_end_as_they_began(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Otherwise the last plan buys a charge that nobody uses, and a short period's savings shrink with size."""
    cells, cautions = common_cells(scenario)
    if cells.get("soc_final") is None and any(group.control.terminal == "value" for group in scenario.households):
        halfway = (cells["soc_min"] + cells["soc_max"]) / 2
        cells["soc_final"] = halfway if cells["soc_initial"] is None else cells["soc_initial"]
    return cells, cautions
