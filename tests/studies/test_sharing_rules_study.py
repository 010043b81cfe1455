"""The study `sharing-rules`, on a community that can be worked by hand."""

import pytest

import abm
from abm.core.errors import InputError
from tests.sharing.communities import community


def test_three_neighbours_under_every_rule(tmp_path):
    source = community([4, 2, -3])
    del source["sharing"]
    results = abm.study("sharing-rules", source, out=tmp_path, workers=1, parameters={"replications": 2})
    table = results.table.set_index("rule")
    savings = dict.fromkeys(table.index, 0.6) | {"alone": 0, "static_key": 0.4, "auction_mcafee": 0}
    assert table["saving_eur"].to_dict() == pytest.approx(savings) and len(savings) == 9
    assert table["supplier_loss_eur"].to_dict() == pytest.approx(savings)
    assert table["losers"].to_dict() == dict.fromkeys(table.index, 0) | {"bill_sharing": 1}
    leaving = table["leaving_gain_eur"][["mid_market", "bill_sharing", "auction_uniform"]]
    assert list(leaving) == pytest.approx([0.1, 0.4, 0])
    assert set(table["peak_import_kw"]) == {3}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Under bill sharing, some homes of “c” pay more." in page
    assert results.summary["facts"]["replications"] == 2  # McAfee's rule draws lots.


@pytest.mark.parametrize(
    ("changes", "parameters", "message"),
    [({"tariff.net_metering": True}, {}, "none would share"), ({}, {"rules": ["acution"]}, "no sharing rule")],
)
def test_a_pointless_study_is_refused(changes, parameters, message, tmp_path):
    source = abm.load_scenario(community([4, -3]), changes)
    with pytest.raises(InputError, match=message):
        abm.study("sharing-rules", source, out=tmp_path, parameters=parameters)
