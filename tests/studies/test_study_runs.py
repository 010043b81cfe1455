import pytest

import abm
from abm.core.spec import Spec
from abm.experiments.cases import Case
from abm.studies.runs import gather, period_years, run_all, run_replications, scaling_caution, shortened
from abm.studies.study import Brief
from tests.support import scenario, series


def brief(folder):
    return Brief(abm.load_scenario(scenario()), Spec(), False, folder, 1, None, print, lambda *_: None)


def outcomes(folder, **scenarios):
    cases = [Case(label, abm.load_scenario(source)) for label, source in scenarios.items()]
    return run_all(brief(folder), cases)


def test_a_failed_case_is_raised_with_its_label_and_cause(tmp_path):
    with pytest.raises(abm.AbmError, match=r"(?s)1 of 2 runs failed, first 'short': .*load.*are stored"):
        outcomes(tmp_path, good=scenario(), short=scenario(home={"load": series([1.0] * 3)}))


def test_shortfalls_and_synthetic_inputs_are_gathered(tmp_path):
    runs = outcomes(
        tmp_path,
        tight=scenario(home={"connection_kw": 0.75}),
        unguarded=scenario(dso={"transformer_kw": 0.5}),
        guarded=scenario(dso={"transformer_kw": 1.5, "safety_kw": 1, "mechanism": "limit"}),
        made=scenario(tariff={"buy": {"synthetic": "price"}}),
    )
    findings = gather(runs, {}, {}, ["First."])
    assert findings.synthetic == ["tariff.buy"]
    assert findings.cautions == [
        "First.",
        "In 1 of 4 runs, and at worst in 'tight': 6.0 kWh flowed beyond homes' connection or peak limits, "
        "since load is never shed.",
        "In 1 of 4 runs, and at worst in 'guarded': 12.0 kWh flowed beyond the DSO's limit.",
    ]


def first_charging_slot(results):
    return {"slot": int(results.community["flexible_kw"].argmax())}


@pytest.mark.parametrize(("ties", "count"), [("earliest", 1), ("random", 4)])
def test_variants_are_replicated_if_any_of_them_draws_during_the_run(tmp_path, ties, count):
    car = {"ev": {"daily_kwh": 4, "power_kw": 7, "window": ["01:00", "20:00"]}}
    variants = {
        name: abm.load_scenario(scenario(home=car | {"control": {"ties": name}})) for name in ("earliest", ties)
    }
    rows, _, _, cautions = run_replications(brief(tmp_path), variants, 4, first_charging_slot, "rule")
    assert len(rows) == count and all(len({run.seed for run in row.values()}) == 1 for row in rows)
    assert (len({row[ties].measures["slot"] for row in rows}) > 1) == (ties == "random")
    assert any("each rule ran once" in caution for caution in cautions) == (count == 1)


def test_shortening_keeps_whole_local_days_and_is_owned_up_to():
    year = abm.load_scenario("battery-technologies")
    week = abm.load_scenario(year, shortened(year, 7))
    assert str(week.period.grid.local[0]) == "2025-03-31 00:00:00+02:00"
    assert (period_years(year), period_years(week)) == (1, pytest.approx(7 / 365))
    assert not scaling_caution(year)
    assert "from 7 days" in scaling_caution(week)[0]
    assert shortened(week, 7) == {}
