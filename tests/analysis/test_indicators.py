import numpy as np
import pandas as pd

from abm.analysis.indicators import contrasting_weeks, incident_share, self_consumed_kw
from tests.support import series


def test_export_counts_against_pv_only_as_far_as_there_is_pv():
    assert self_consumed_kw(np.array([3.0, 3, 3, 0]), np.array([1.0, -1, -5, -5])).tolist() == [3, 2, 0, 0]


def test_incidents_count_both_ways_and_idle_slots_not_at_all():
    assert incident_share(np.array([10, -10, 9.99, 1, 0, 1e-12]), 10) == 0.5
    assert incident_share(np.zeros(3), 10) == 0


def test_the_weeks_are_whole_and_chosen_by_net_demand():
    load = series(np.repeat([2, 1, 3, 9], 168)[:-24])
    table = pd.DataFrame({"time": load.index, "load_kw": load.to_numpy(), "pv_kw": 0.0, "curtailed_kw": 0.0})
    assert list(contrasting_weeks(table, "UTC").values()) == [slice(336, 504), slice(168, 336)]
    assert contrasting_weeks(table[:30], "UTC") == {"first week": slice(0, 30)}
