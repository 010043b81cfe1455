"""The dashboard leaves out the choices that the mechanisms of format 1 know nothing of."""

from functools import partial

from abm.legacy import FORMAT_1
from abm.report.dashboard.controls import Street

FORMAT_1.replaces(Street)(partial(Street, can_price_by_node=False, can_bid_for_relief=False))
