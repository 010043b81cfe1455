"""The page. Solara keeps each visitor's state, and the templates in assets/ lay out plain data, always as text."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import solara

from abm.report.dashboard import choices, content, link, markets
from abm.report.dashboard.choices import Asked
from abm.report.dashboard.content import Shown
from abm.report.dashboard.controls import controls
from abm.report.dashboard.editing import scenario_text
from abm.report.dashboard.lessons import LESSONS
from abm.report.dashboard.week import explain, run_week
from abm.scenario.schema import Scenario

SCENARIOS: dict[str, Scenario] = {}
"""What is on offer, by name. The server fills it."""
_PROGRESS_EVERY_S = 0.2

Handler = Callable[[Any], None]


class _Stopped(BaseException):
    """Not an `Exception`, so that no fallback inside the run takes it for a failure."""


def _run(request: Asked, stop: threading.Event, show: Callable[[dict[str, Any]], None]) -> Shown:
    outcome, shown_at = Shown(request), 0.0
    for number, (letter, setting) in enumerate(request.settings.items()):

        def progress(doing: str, part: float, number: int = number, letter: str = letter) -> None:
            nonlocal shown_at
            if stop.is_set():
                raise _Stopped
            if part == 0 or time.monotonic() - shown_at > _PROGRESS_EVERY_S:
                shown_at = time.monotonic()
                show({"text": f"{letter}: {doing}", "percent": 100 * (number + part) / len(request.settings)})

        try:
            outcome.weeks[letter] = run_week(
                scenario_text(SCENARIOS[request.scenario], request.week, setting), progress
            )
        except Exception as error:
            outcome.errors[letter] = explain(error)
    return outcome


def _chosen(request: Asked, key: str, option: str, letter: str | None) -> Asked:
    """`request` after a pick from one list. An empty option is the scenario's own, and one not on offer is ignored."""
    scenario = SCENARIOS[request.scenario]
    if key == "lesson" and option in LESSONS:
        return LESSONS[option].request(SCENARIOS)
    if key == "scenario" and option in SCENARIOS:
        return Asked.first(option, SCENARIOS[option])
    if key == "week" and option in choices.weeks(scenario):
        return replace(request, week=option)
    if letter in request.settings and key in (offered := controls()) and option in ("", *offered[key].options):
        setting = {name: value for name, value in {**request.settings[letter], key: option}.items() if value}
        return replace(request, settings=request.settings | {letter: choices.effective(scenario, setting)})
    return request


@solara.component_vue("assets/frame.vue")
def _Frame(children: list[Any]) -> None: ...


@solara.component_vue("assets/controls.vue")
def _Controls(
    form: dict[str, Any], progress: Any, event_choose: Handler, event_run: Handler, event_stop: Handler
) -> None: ...


@solara.component_vue("assets/results.vue")
def _Results(
    welcome: Any, overview: Any, step: Any, clearing: Any, stale: bool, event_go: Handler, event_auction: Handler
) -> None: ...


@solara.component
def Controls(request: solara.Reactive[Asked], outcome: solara.Reactive[Shown | None]) -> None:
    progress: solara.Reactive[dict[str, Any] | None] = solara.use_reactive(None)
    stop = solara.use_memo(threading.Event, [])
    solara.use_effect(lambda: stop.set, [])  # A closed page ends its run.

    def choose(choice: dict[str, str]) -> None:
        request.value = _chosen(request.value, choice["key"], choice["option"], choice.get("letter"))
        if choice["key"] == "lesson":  # Its story takes the place of the results, for students to guess.
            outcome.value = None

    def work(asked: Asked) -> None:
        try:
            outcome.value = _run(asked, stop, progress.set)
        except _Stopped:
            logging.getLogger(__name__).info("A run was stopped.")
        finally:
            progress.value = None

    def run(_: Any) -> None:
        if progress.value is None:
            stop.clear()
            progress.value = {"text": "Starting", "percent": 0}
            threading.Thread(target=work, args=(request.value,), daemon=True).start()

    form = solara.use_memo(lambda: content.form(request.value, SCENARIOS), [request.value])
    _Controls(form=form, progress=progress.value, event_choose=choose, event_run=run, event_stop=lambda _: stop.set())


@solara.component
def Results(outcome: Shown | None, request: Asked, problems: list[str]) -> None:
    place: solara.Reactive[tuple[str, int | None]] = solara.use_reactive(("A", None))
    auction: solara.Reactive[int | None] = solara.use_reactive(None)
    overview = solara.use_memo(lambda: outcome and content.overview(outcome), [outcome])
    step = solara.use_memo(
        lambda: content.step(outcome, *place.value) if outcome and outcome.weeks else None, [outcome, place.value]
    )
    clearing = solara.use_memo(
        lambda: outcome and markets.clearing(outcome.weeks, auction.value), [outcome, auction.value]
    )

    def forget_slots() -> None:
        if outcome is None:  # A new lesson opens at its own busiest slots.
            place.value, auction.value = ("A", None), None

    solara.use_effect(forget_slots, [outcome])

    def go(to: dict[str, Any]) -> None:
        if isinstance(to["slot"], int):
            place.value = str(to["letter"]), to["slot"]

    def show_auction(slot: Any) -> None:
        auction.value = slot if isinstance(slot, int) else None

    _Results(
        welcome={"lesson": content.lesson(request), "problems": problems},
        overview=overview,
        step=step,
        clearing=clearing,
        stale=outcome is not None and outcome.request != request,
        event_go=go,
        event_auction=show_auction,
    )


@solara.component
def Page() -> None:
    query = solara.use_router().search or ""
    linked, problems = solara.use_memo(lambda: link.request_of(query, SCENARIOS), [])
    request = solara.use_reactive(linked)
    outcome: solara.Reactive[Shown | None] = solara.use_reactive(None)
    error, clear_error = solara.use_exception()
    if error:  # Solara would show the traceback.
        solara.Error(explain(error))
        solara.Button("Start again", on_click=lambda: (outcome.set(None), clear_error()))
        return
    results = Results(outcome.value, request.value, problems if request.value == linked else [])
    _Frame(children=[Controls(request, outcome), results])


@solara.component
def Layout(children: list[Any]) -> None:
    """In the place of Solara's own, which has a bar and a sidebar."""
    solara.Div(children=children)
