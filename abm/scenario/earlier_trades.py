"""The table of trades, for runs that were stored before there was one."""

import numpy as np
import pyarrow as pa

from abm.market.trades import NO_TRADES, Trades, trades_between, trades_table
from abm.scenario.schema import Scenario


def trades_from_positions(scenario: Scenario, community: pa.Table) -> pa.Table:
    """The trades that led to the positions in some whole days of the community's table."""
    if scenario.market is None:
        return NO_TRADES
    grid = scenario.period.grid
    first = round((community["time"][0].as_py() - grid.start).total_seconds() / grid.step_s)
    markets, slots = scenario.market.sequence(grid), slice(first, first + len(community))
    prices, trades = [community[market.price_column].to_numpy() for market in markets], list[Trades]()
    for name in scenario._aggregators:
        prefix = f"{name}_" if scenario.aggregators else ""
        positions_kw = np.array([community[prefix + market.position_column].to_numpy() for market in markets])
        trades += trades_between(markets, name, slots, positions_kw, prices)
    return trades_table(grid, trades)
