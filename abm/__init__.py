"""Agent-based co-simulation of a neighbourhood's electricity.

The names here are the public interface, with those of `abm.extend`. They load on first use, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.api import run
    from abm.core.errors import AbmError, InputError
    from abm.scenario.loading import load_scenario
    from abm.scenario.schema import Scenario
    from abm.simulation.results import Results, load_results

__version__ = "0.1.0"
__all__ = ["AbmError", "InputError", "Results", "Scenario", "load_results", "load_scenario", "run"]

_HOMES = {
    "AbmError": "core.errors",
    "InputError": "core.errors",
    "Results": "simulation.results",
    "Scenario": "scenario.schema",
    "load_results": "simulation.results",
    "load_scenario": "scenario.loading",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute '{name}'")
    return getattr(import_module(f"abm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
