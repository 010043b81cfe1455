"""A power system, and the way in to PyPSA."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from abm.core.extras import import_extra


@dataclass(frozen=True)
class PowerSystem:
    name: str
    network: Any
    """A PyPSA network, in MW and EUR/MWh, whose snapshots are the sample's slots."""
    bus: str
    """Where the prosumers live."""


@contextmanager
def quiet_pypsa() -> Iterator[Any]:
    """PyPSA, with its log, its warnings and its check for updates off until the block ends."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    # A new network configures the root logger, unless that has a handler.
    placeholder = logging.NullHandler()
    logging.root.addHandler(placeholder)
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pypsa = import_extra("pypsa", "pypsa", "The study household-vs-system")
            warnings.simplefilter("ignore")  # The import puts its own filters first.
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    finally:
        logging.root.removeHandler(placeholder)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
