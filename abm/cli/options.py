"""The arguments that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from abm.scenario.schema import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name such as demo.", show_default=False)
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario value, such as households.0.count=10."),
]
Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin", metavar="MODULE", help="Load your own strategies or other parts from a .py file or module."
    ),
]


def open_scenario(name: str, settings: list[str] | None, plugins: list[str] | None) -> "Scenario":
    from abm.core.plugins import load_plugin
    from abm.scenario.loading import load_scenario, parse_overrides

    for plugin in plugins or []:
        load_plugin(plugin)
    return load_scenario(name, parse_overrides(settings or []))
