"""Agent-based co-simulation of a neighbourhood's electricity.

The names here are the public interface, with those of `abm.extend`. They load on first use, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.api import run
    from abm.core.errors import AbmError, InputError
    from abm.experiment_api import compare, replicate, sweep
    from abm.experiments.experiment import Experiment, load_experiment
    from abm.scenario.loading import load_scenario
    from abm.scenario.schema import Scenario
    from abm.simulation.results import Results, load_results

__version__ = "0.1.0"
__all__ = [
    "AbmError",
    "Experiment",
    "InputError",
    "Results",
    "Scenario",
    "compare",
    "load_experiment",
    "load_results",
    "load_scenario",
    "replicate",
    "run",
    "sweep",
]

_HOMES = {
    "AbmError": "core.errors",
    "Experiment": "experiments.experiment",
    "InputError": "core.errors",
    "Results": "simulation.results",
    "Scenario": "scenario.schema",
    "compare": "experiment_api",
    "load_experiment": "experiments.experiment",
    "load_results": "simulation.results",
    "load_scenario": "scenario.loading",
    "replicate": "experiment_api",
    "run": "api",
    "sweep": "experiment_api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute '{name}'")
    return getattr(import_module(f"abm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
