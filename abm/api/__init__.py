"""The functions that `abm` exports and the commands call: they join the work to its report."""

from abm.api.runs import run
from abm.api.studies import study

__all__ = ["run", "study"]
