"""A sparse mixed-integer linear programme, written a vector at a time and free of any solver.

`Model.variables` gives a `Flow`. Flows add, scale and slice like arrays, and go into constraints and costs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats, Ints

Numbers = Floats | float

TOLERANCE = 1e-8
"""How far a value may be from a whole number, or above zero, and still count as that."""


@dataclass(slots=True, eq=False)
class Flow:
    """A vector of linear expressions, usually one a slot, each known to lie from `low` to `high`.

    Entry `i` is `constant[i] + sum(weights[:, i] * x[columns[:, i]])`. A flow of one entry broadcasts.
    """

    columns: Ints
    weights: Floats
    constant: Floats
    low: Floats
    high: Floats

    __array_ufunc__ = None  # Makes `array + flow` call the flow's method.

    @staticmethod
    def fixed(values: Numbers) -> "Flow":
        """A flow that holds no variable."""
        constant = np.array(values, dtype=float, ndmin=1)
        shape = (0, len(constant))
        return Flow(np.empty(shape, np.int64), np.empty(shape), constant, constant, constant)

    @staticmethod
    def total(flows: Sequence["Flow"]) -> "Flow":
        """The sum of flows of one length, in linear time."""
        first = flows[0]
        constant, low, high = first.constant, first.low, first.high
        for flow in flows[1:]:
            constant, low, high = constant + flow.constant, low + flow.low, high + flow.high
        columns = np.concatenate([flow.columns for flow in flows])
        return Flow(columns, np.concatenate([flow.weights for flow in flows]), constant, low, high)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: int | slice | Ints | Bools) -> "Flow":
        at: Any = [index] if isinstance(index, int | np.integer) else index
        return Flow(self.columns[:, at], self.weights[:, at], self.constant[at], self.low[at], self.high[at])

    def __add__(self, other: "Flow | Numbers") -> "Flow":
        if isinstance(other, Flow):
            return Flow.total([self._spread(len(other)), other._spread(len(self))])
        flow = self._spread(getattr(other, "size", 1))
        return Flow(flow.columns, flow.weights, flow.constant + other, flow.low + other, flow.high + other)

    def __mul__(self, factor: Numbers) -> "Flow":
        if isinstance(factor, float | int) and factor != 0:
            flow = self
            low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        else:
            flow = self._spread(np.size(factor))
            ends = np.where(factor == 0, 0.0, (flow.low, flow.high))  # Zero times an infinite bound is zero.
            low, high = np.where(factor > 0, ends, ends[::-1])
        return Flow(flow.columns, flow.weights * factor, flow.constant * factor, low * factor, high * factor)

    def __radd__(self, other: Numbers) -> "Flow":
        return self + other

    def __rmul__(self, factor: Numbers) -> "Flow":
        return self * factor

    def __truediv__(self, divisor: Numbers) -> "Flow":
        return self * (1.0 / divisor)

    def __neg__(self) -> "Flow":
        return Flow(self.columns, -self.weights, -self.constant, -self.high, -self.low)

    def __sub__(self, other: "Flow | Numbers") -> "Flow":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Flow":
        return -self + other

    def sum(self) -> "Flow":
        """All entries added up, as a flow of one entry."""
        constant, low, high = (part.sum(keepdims=True) for part in (self.constant, self.low, self.high))
        return Flow(self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), constant, low, high)

    def previous(self, first: float | None = None) -> "Flow":
        """Each entry's predecessor. The first entry gets `first`, or else the last entry, which closes a cycle."""
        flow = self[np.arange(-1, len(self) - 1)]
        if first is not None:
            flow.weights[:, 0] = 0.0
            flow.constant[0] = flow.low[0] = flow.high[0] = first
        return flow

    def within(self, low: Numbers, high: Numbers) -> "Flow":
        """This flow with tighter bounds that its constraints already imply. It adds no constraint."""
        return Flow(self.columns, self.weights, self.constant, np.maximum(self.low, low), np.minimum(self.high, high))

    def at(self, x: Floats) -> Floats:
        """The entries' values, given the values of the model's variables."""
        return self.constant + (self.weights * x[self.columns]).sum(axis=0)

    def _spread(self, size: int) -> "Flow":
        return self[np.zeros(size, np.int64)] if size != 1 and len(self.constant) == 1 else self


@dataclass(slots=True)
class Program:
    """What a back end sees: minimise `cost @ x + offset` with `A x <= limit`, or `==` in the rows marked `equal`.

    `A` is given as triplets, whose repeats add up.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Ints
    columns: Ints
    weights: Floats
    limit: Floats
    equal: Bools
    basis: Ints | None = None
    """Where to start cold, if that is known: a basic variable for each row, or -1 for the row's slack."""


@dataclass(slots=True)
class Result:
    """The best point found, or None. No point can cost less than `bound`."""

    x: Floats | None
    cost: float = np.inf
    bound: float = -np.inf
    timed_out: bool = False

    def __getitem__(self, flow: Flow) -> Floats:
        if self.x is None:
            raise ValueError("The solver found no feasible point. Check that `result.x` is not None first.")
        return flow.at(self.x)


class Model:
    """Variables, constraints and a cost to minimise. `Solver.solve_model` solves it."""

    def __init__(self) -> None:
        self.size = 0
        self.costs: list[tuple[Flow, Numbers]] = []
        self._variables: list[Floats] = []
        self._constraints: list[tuple[Flow, bool]] = []
        self._choices: list[tuple[Flow, Flow, bool]] = []

    def variables(self, count: int, low: Numbers = 0.0, high: Numbers = np.inf, *, integer: bool = False) -> Flow:
        """`count` new variables."""
        table = np.empty((3, count))
        table[0], table[1], table[2] = low, high, integer
        self._variables.append(table)
        columns = np.arange(self.size, self.size + count, dtype=np.int64)
        self.size += count
        return Flow(columns[None], np.ones((1, count)), np.zeros(count), table[0], table[1])

    def equal(self, left: Flow, right: Flow | Numbers) -> None:
        self._constraints.append((left - right, True))

    def at_most(self, left: Flow, right: Flow | Numbers) -> None:
        self._constraints.append((left - right, False))

    def at_least(self, left: Flow, right: Flow | Numbers) -> None:
        self._constraints.append((-left + right, False))

    def either(self, one: Flow, other: Flow, *, lazy: bool = True) -> None:
        """In each entry, at most one of two bounded flows is above zero.

        This takes a binary an entry. If `lazy`, binaries are added only once a solution has broken the rule.
        """
        one, other = one._spread(len(other)), other._spread(len(one))
        possible = (one.high > 0) & (other.high > 0)
        if not possible.all():
            one, other = one[possible], other[possible]
        if not np.isfinite(one.high + other.high).all():
            raise ValueError("`either` and negative hinge prices need bounded flows. Give each variable finite bounds.")
        if len(one):
            self._choices.append((one, other, lazy))

    def pay(self, flow: Flow, price: Numbers = 1.0) -> None:
        """Add `price` times each entry to the cost."""
        self.costs.append((flow._spread(getattr(price, "size", 1)), price))

    def pay_above(self, flow: Flow, price: Numbers) -> None:
        """Add `price` times each entry's excess over zero to the cost. A negative price takes binaries."""
        flow = flow._spread(getattr(price, "size", 1))
        prices = np.where(flow.high > 0, price, 0.0)
        if (prices > 0).any():
            excess = self.variables(len(flow))
            self.at_most(flow, excess)
            self.pay(excess, np.maximum(prices, 0.0))
        if (negative := prices < 0).any():
            self.pay(flow, np.where(negative & (flow.low >= 0), prices, 0.0))
            bends = negative & (flow.low < 0)
            flow = flow[bends]
            excess = self.variables(len(flow), 0.0, flow.high)
            lack = (excess - flow).within(0.0, -flow.low)
            self.at_least(lack, 0.0)
            self.either(excess, lack, lazy=False)
            self.pay(excess, prices[bends])

    def eager(self) -> list[Bools]:
        """For each `either`, the entries that have a binary from the start."""
        return [np.full(len(one), not lazy) for one, _, lazy in self._choices]

    def broken(self, x: Floats) -> list[Bools]:
        """For each `either`, the entries in which `x` breaks it."""
        return [np.minimum(one.at(x), other.at(x)) > TOLERANCE for one, other, _ in self._choices]

    def program(self, binaries: list[Bools]) -> Program:
        """The model as arrays. The chosen entries of each `either` get a binary, after the model's own variables."""
        whole = Model()
        whole.size, whole._variables, whole._constraints = self.size, [*self._variables], [*self._constraints]
        for (one, other, _), chosen in zip(self._choices, binaries, strict=True):
            if chosen.any():
                one, other = one[chosen], other[chosen]
                first = whole.variables(len(one), 0.0, 1.0, integer=True)
                whole.at_most(one, first * one.high)
                whole.at_most(other, (1.0 - first) * other.high)
        if whole.size == 0:
            whole.variables(1, 0.0, 0.0)  # Back ends do not judge the constraints of a model without variables.
        cost, offset = np.zeros(whole.size), 0.0
        for flow, price in self.costs:
            np.add.at(cost, flow.columns.ravel(), (flow.weights * price).ravel())
            offset += float((flow.constant * price).sum())
        lower, upper, integer = np.concatenate(whole._variables, axis=1)
        return Program(cost, offset, lower, upper, integer > 0, *whole._matrix())

    def _matrix(self) -> tuple[Ints, Ints, Floats, Floats, Bools]:
        constraints = self._constraints or [(Flow.fixed(0.0), False)]
        rows, columns, weights, count = [], [], [], 0
        for flow, _ in constraints:
            term, row = flow.weights.nonzero()
            rows.append(row + count)
            columns.append(flow.columns[term, row])
            weights.append(flow.weights[term, row])
            count += len(flow)
        limit = -np.concatenate([flow.constant for flow, _ in constraints])
        equal = np.repeat([equal for _, equal in constraints], [len(flow) for flow, _ in constraints])
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights), limit, equal
