"""`abm validate`."""

from abm.cli import terminal
from abm.cli.options import Plugins, ScenarioName, Settings, open_scenario

_FACTS = ("file", "column", "unit", "zone", "step", "span", "gaps", "total")


def validate(scenario: ScenarioName, settings: Settings = None, plugins: Plugins = None) -> None:
    """Check a scenario and its data without running it, and show what was understood of each input."""
    from abm.analysis.audited_run import check_runnable
    from abm.analysis.notes import opening_notes
    from abm.report.names import Names, capital
    from abm.scenario.inputs import read_inputs

    inputs = read_inputs(open_scenario(scenario, settings, plugins))
    check_runnable(inputs)
    names = Names([group.name for group in inputs.scenario.households])
    for key, facts in inputs.provenance.series.items():
        series = f"{capital(names.of(key))} ({key})"
        if facts["source"] in ("file", "pandas", "table"):
            terminal.say(series, "bold")
            terminal.table(None, [(f"  {name}", _text(facts[name])) for name in _FACTS if name in facts])
        else:
            terminal.say(f"{series}: {facts['source']}, {facts['total']} {facts['unit']}")
    for note in opening_notes(inputs):
        terminal.note(note)
    terminal.say(f"\n{scenario} is valid: {len(inputs.names):,} household(s) and {inputs.grid.size:,} slots.", "green")


def _text(fact: object) -> str:
    return ", ".join(map(str, fact)) if isinstance(fact, list) else str(fact)
