"""How fairly an energy community has divided its savings, and whether it would hold together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError
from abm.core.streams import stream
from abm.sharing.game import FEW, CoalitionGame, trades
from abm.sharing.nucleolus import nucleolus
from abm.simulation.results import Results

NOTICEABLE_EUR = 0.005
"""A gain or a loss below half a cent counts as none."""


@dataclass(frozen=True)
class Fairness:
    """How an energy community's savings are divided, and how they could be. You get it from `fairness`.

    Apart from `alone_bill_eur`, it takes the meters' flows as they were, and asks only how the money could be divided.
    """

    homes: pd.DataFrame
    """A row for each member: its `bill_eur`, `alone_bill_eur` and `saving_eur`, its `shapley_bill_eur` with the
    half-width `shapley_error_eur` of a 95% interval, and its `nucleolus_bill_eur` if the members are few."""
    possible_saving_eur: float
    """The most that all members together could have saved on these flows."""
    coalition: list[str]
    """The members who would gain most by leaving together, or lose least."""
    coalition_gain_eur: float
    """What that coalition would gain by leaving. If it is zero or less, nobody has a reason to leave."""
    is_exact: bool
    """False if the Shapley value is sampled. A coalition with a greater gain may then have been missed."""


def fairness(results: Results, alone: Results | None = None, *, samples: int = 200) -> Fairness:
    """Ask whether an energy community's savings are fairly divided, and whether some members would rather leave.

    Args:
        results: A run of a scenario with a `sharing` section.
        alone: A run of the same scenario without sharing. By default, a home's bill alone is that of the same flows at
            its own tariff.
        samples: With more than 12 members, the Shapley value is estimated from this many orders of joining and their
            reverses.

    Returns:
        Each member's bill beside its bill alone, by the Shapley value and by the nucleolus.
    """
    members = _members(results, samples)
    homes, game = results.homes[members], _game(results, members)
    savings, rng = homes["sharing_saving_eur"].to_numpy(), stream(results.summary["seed"], "fairness")
    unshared = homes["bill_eur"].to_numpy() + savings
    table = homes[["household", "group", "bill_eur"]].reset_index(drop=True)
    table["alone_bill_eur"] = unshared if alone is None else _bills_alone(results, alone)[members]
    table["saving_eur"] = table["alone_bill_eur"] - table["bill_eur"]
    if is_exact := game.size <= FEW:
        table["shapley_bill_eur"], table["shapley_error_eur"] = unshared - game.shapley(), 0.0
        table["nucleolus_bill_eur"] = unshared - nucleolus(game.coalitions, game.worths)
        leavers = game.best_to_leave(savings) if game.size > 1 else np.zeros(1, bool)
    else:
        from scipy.special import stdtrit

        drawn = game.sampled_shapley(samples, rng)
        table["shapley_bill_eur"] = unshared - drawn.mean(axis=0)
        table["shapley_error_eur"] = stdtrit(samples - 1, 0.975) * drawn.std(axis=0, ddof=1) / np.sqrt(samples)
        leavers = game.good_to_leave(savings, rng)
    gain_eur = game.worth(leavers) - float(savings[leavers].sum())
    return Fairness(table, game.worth(np.ones(game.size, bool)), list(table["household"][leavers]), gain_eur, is_exact)


def _members(results: Results, samples: int) -> Bools:
    if not isinstance(results, Results):
        raise InputError(f"Give the results of a run, not a {type(results).__name__}. abm.load_results opens a folder.")
    if "is_member" not in results.homes or not results.homes["is_member"].any():
        raise InputError("No home shares energy in this run. Add a section `sharing` to its scenario, and run it.")
    if not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"`samples` is {samples!r}. Give a whole number of at least 2.")
    return results.homes["is_member"].to_numpy(bool)


def _game(results: Results, members: Bools) -> CoalitionGame:
    step_h, columns, rows = results.summary["period"]["step_s"] / 3600, ("net_kw", "sharing_value_eur_kwh"), []
    for part in results._parts_of("households", columns):
        kw, value = (part[name].to_numpy().reshape(-1, len(members))[:, members] for name in columns)
        rows.append(trades(kw * step_h, value))
    return CoalitionGame(np.concatenate(rows))


def _bills_alone(results: Results, alone: Results) -> Floats:
    if (
        not isinstance(alone, Results)
        or alone.summary.get("sharing")
        or alone.summary["period"] != results.summary["period"]
        or alone.summary["seed"] != results.summary["seed"]
        or len(alone.homes) != len(results.homes)
    ):
        raise InputError("`alone` must be a run of the same homes, period and seed. Run it with `sharing` set to None.")
    return alone.homes["bill_eur"].to_numpy()
