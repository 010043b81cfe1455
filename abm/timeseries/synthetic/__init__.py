"""Seeded synthetic series under one shared weather, for any period and step. See docs/synthetic-data.md."""

from abm.timeseries.synthetic.spec import Location, SyntheticSeries
from abm.timeseries.synthetic.world import World

__all__ = ["Location", "SyntheticSeries", "World"]
