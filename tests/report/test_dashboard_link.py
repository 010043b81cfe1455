"""The dashboard's settings in a URL."""

import random

import pytest

import abm
from abm.report.dashboard import choices
from abm.report.dashboard.choices import Asked
from abm.report.dashboard.controls import controls
from abm.report.dashboard.lessons import LESSONS, lesson_of
from abm.report.dashboard.link import LONGEST, query_of, request_of

OWN = "ours & theirs = 100% é"


@pytest.fixture(scope="module")
def offered():
    return choices.scenarios(abm.load_scenario("demo", {"name": OWN}))


def test_any_choices_come_back_from_their_link(offered):
    rng, lists = random.Random(1), controls()
    for name, scenario in offered.items():
        drawn = ({key: rng.choice(list(control.options)) for key, control in lists.items()} for _ in "AB")
        settings = {letter: choices.effective(scenario, each) for letter, each in zip("AB", drawn, strict=True)}
        request = Asked(name, rng.choice(list(choices.weeks(scenario))), settings)
        assert len(query := query_of(request, offered)) < LONGEST / 2
        assert request_of(query, offered) == (request, [])


def test_a_link_that_is_written_by_hand(offered):
    assert request_of("", offered) == (Asked(OWN, "Mon 7 Apr 2025", {"A": {}, "B": {"mechanism": "none"}}), [])
    request, problems = request_of("scenario=demo&week=2025-04-14&b.mechanism=dimming&b.floor=2", offered)
    assert request == Asked("demo", "Mon 14 Apr 2025", {"A": {}, "B": {"mechanism": "dimming", "floor": "2"}})
    assert problems == []


@pytest.mark.parametrize("key", LESSONS)
def test_a_lesson_has_a_short_link(offered, key):
    request, problems = request_of(f"lesson={key}", offered)
    assert lesson_of(request) == key and problems == []


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("scenario=../planted.yaml", "scenario that is not on the list"),
        ("lesson=planted", "lesson that is not on the list"),
        ("week=planted", "week that is not on the list"),
        ("week=2025-04-08", "week that is not on the list"),
        ("a.tariff=planted.csv", "Tariff under A is not on the list"),
        ("a.transformer=1e9", "Transformer under A is not on the list"),
        ("a.forecast={method: series, file: planted.csv}", "Forecast under A is not on the list"),
        ("b.mechanism=<b>planted</b>%00%ff", "DSO mechanism under B is not on the list"),
        ("a.floor=2", "Dimming floor under A is ignored. It needs dimming."),
        ("a.households.0.load.file=planted.csv", "a part that this dashboard does not know"),
        ("c.ev=50&planted=1", "2 parts that this dashboard does not know"),
        pytest.param("a.ev=50&" + "planted" * 1000, "too long", id="long"),
    ],
)
def test_what_is_not_on_a_list_is_ignored_and_never_repeated(offered, query, said):
    request, (problem,) = request_of(query, offered)
    assert request == request_of("", offered)[0]
    assert said in problem and "planted" not in problem


def test_the_good_part_of_a_link_is_kept(offered):
    request, problems = request_of("scenario=year&a.ev=50&a.ces=7", offered)
    assert (request.scenario, request.settings, len(problems)) == ("year", {"A": {"ev": "50"}, "B": {}}, 1)
