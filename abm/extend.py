"""What you need to add a strategy, a forecaster, an asset or a DSO mechanism from your own module."""

from abm.agents.strategies import STRATEGIES, Strategy
from abm.assets.device import ASSETS, Device, Now, Outlook, Priority, Site
from abm.forecast import FORECASTERS, Forecaster
from abm.grid.feeder import Feeder
from abm.grid.mechanisms import MECHANISMS, Mechanism
from abm.optimize.problem import Hinge, Job, Store

strategy = STRATEGIES.register
forecaster = FORECASTERS.register
asset = ASSETS.register
mechanism = MECHANISMS.register

__all__ = [
    "Device",
    "Feeder",
    "Forecaster",
    "Hinge",
    "Job",
    "Mechanism",
    "Now",
    "Outlook",
    "Priority",
    "Site",
    "Store",
    "Strategy",
    "asset",
    "forecaster",
    "mechanism",
    "strategy",
]
