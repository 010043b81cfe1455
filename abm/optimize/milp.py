"""A sparse mixed-integer linear programme, written a vector at a time and free of any solver.

`Model.variables` gives a `Flow`. Flows add, scale and slice like arrays, and go into constraints and costs.

A model may hold several sites, whose programmes share one structure and differ in their numbers. So each number
broadcasts to (sites, entries): a plain vector has a value for each entry, and a column has one for each site.
"""

import math
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import SolverError

Numbers = Floats | float

TOLERANCE = 1e-8
"""How far a value may be from a whole number, or above zero, and still count as that."""


@dataclass(slots=True, eq=False)
class Flow:
    """A vector of `size` linear expressions, usually one a slot. A flow of one entry broadcasts.

    A term is the columns of some variables, (variables, entries), and weights for (sites, variables, entries).
    """

    size: int
    terms: list[tuple[Ints, Any]]
    constant: Any = 0.0
    model: Any = None
    """A weak reference to the model of its variables."""

    __array_ufunc__ = None  # Makes `array + flow` call the flow's method.

    @staticmethod
    def fixed(values: Numbers) -> "Flow":
        """A flow that holds no variable."""
        constant = np.array(values, dtype=float, ndmin=1)
        return Flow(constant.shape[-1], [], constant)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: int | slice | Ints | Bools) -> "Flow":
        at = np.atleast_1d(np.arange(self.size)[index])

        def pick(values: Any) -> Numbers:
            return values if isinstance(values, float) or values.shape[-1] == 1 else values.take(at, axis=-1)

        terms = [(columns.take(at, axis=1), pick(weight)) for columns, weight in self.terms]
        return Flow(len(at), terms, pick(self.constant), self.model)

    def __add__(self, other: "Flow | Numbers") -> "Flow":
        if isinstance(other, Flow):
            one, other = self._spread(other.size), other._spread(self.size)
            return Flow(one.size, one.terms + other.terms, one.constant + other.constant, one.model or other.model)
        flow, values = self._with(other)
        return Flow(flow.size, flow.terms, flow.constant + values, flow.model)

    def __mul__(self, factor: Numbers | Bools) -> "Flow":
        flow, values = self._with(factor)
        each = values if isinstance(values, float) else values[:, None]
        terms = [(columns, weight * each) for columns, weight in flow.terms]
        return Flow(flow.size, terms, flow.constant * values, flow.model)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: Numbers) -> "Flow":
        return self * (1.0 / divisor)

    def __neg__(self) -> "Flow":
        return Flow(self.size, [(columns, -weight) for columns, weight in self.terms], -self.constant, self.model)

    def __sub__(self, other: "Flow | Numbers") -> "Flow":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Flow":
        return -self + other

    def sum(self) -> "Flow":
        """All entries added up, as a flow of one entry."""
        terms = []
        for columns, weight in self.terms:
            if not isinstance(weight, float):
                weight = (weight * np.ones(columns.shape)).reshape(len(weight), columns.size, 1)
            terms.append((columns.reshape(-1, 1), weight))
        return Flow(1, terms, (self.constant * np.ones(self.size)).sum(axis=-1, keepdims=True), self.model)

    def previous(self, first: Numbers | None = None) -> "Flow":
        """Each entry's predecessor. The first entry gets `first`, or else the last entry, which closes a cycle."""
        flow, later = self[np.arange(-1, self.size - 1)], np.arange(self.size) > 0
        return flow if first is None else flow * later + np.where(later, 0.0, first)

    def positive(self) -> "Flow":
        """What is left without the negative terms. For a store's flow, that is its charge."""
        terms = [(columns, np.maximum(weight, 0.0)) for columns, weight in self.terms if np.any(weight > 0)]
        return Flow(self.size, terms, np.maximum(self.constant, 0.0), self.model)

    def within(self, low: Numbers, high: Numbers) -> "Flow":
        """This flow, held between tighter bounds than those of its variables."""
        if not self.terms:
            return self
        bounded: Flow = self.model().variables(self.size, np.maximum(self.low, low), np.minimum(self.high, high))
        self.model().equal(bounded, self)
        return bounded

    @property
    def high(self) -> Floats:
        """(sites, entries): the most that the bounds of its variables allow."""
        total: Floats = self.constant + np.zeros((1, self.size))
        for columns, weight in self.terms:
            lower, upper = self.model().table[:2]
            if isinstance(weight, float) and weight:
                bound = (upper if weight > 0 else lower)[:, columns]
            else:  # Zero times an infinite bound is zero.
                bound = np.where(weight > 0, upper[:, columns], np.where(weight < 0, lower[:, columns], 0.0))
            total = total + _added(weight * bound)
        return total

    @property
    def low(self) -> Floats:
        return -(-self).high

    def at(self, x: Floats) -> Floats:
        """The entries' values, given those of the model's variables: a vector, or a row for each site."""
        rows = np.atleast_2d(x)
        start = self.constant + np.zeros((len(rows), self.size))
        values: Floats = sum((_added(weight * rows[:, columns]) for columns, weight in self.terms), start)
        return values if x.ndim > 1 else values[0]

    def _spread(self, size: int) -> "Flow":
        if self.size == size or size == 1:
            return self
        if self.size != 1:
            raise ValueError(f"A flow of {self.size} entries does not fit {size} others. Give both the same length.")
        return self[np.zeros(size, np.int64)]

    def _with(self, numbers: Any) -> tuple["Flow", Any]:
        """This flow, as long as `numbers`, and those as a float or as (sites, entries)."""
        if isinstance(numbers, float) or not (numbers := np.asarray(numbers, float)).ndim:
            return self, float(numbers)
        return self._spread(numbers.shape[-1]), numbers if numbers.ndim > 1 else numbers[None]


def _added(values: Floats) -> Floats:
    """A term's values, added up over its variables."""
    return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)


@dataclass(slots=True)
class Program:
    """What a back end sees: minimise `cost @ x + offset` with `A x <= limit`, or `==` in the rows marked `equal`.

    `A` is given as triplets in row order, whose repeats add up.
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


@dataclass(slots=True)
class Either:
    """In each entry, at most one of two flows is above zero. An entry gets a binary only once that is needed."""

    name: str
    """Rules of one name get their binaries in the same entries."""
    one: Flow
    other: Flow
    one_high: Floats
    other_high: Floats
    suspect: Bools | bool
    """Once a point has broken the rule, these entries get a binary as well as the broken ones."""
    waiting: Bools
    """The entries that could break the rule, and have no binary yet."""
    cuts: Callable[["Model", Ints, Flow], None] | None = None
    """Tightens the relaxation. It is given the entries that get binaries, and those, which are 1 for `one`."""


class Model:
    """Variables, constraints and a cost to minimise. `Solver.solve_model` solves it."""

    def __init__(self, sites: int = 1) -> None:
        self.sites, self.size = sites, 0
        self.table = np.empty((4, sites, 4096))
        """The variables' lower bounds, upper bounds and costs, and whether they are integers."""
        self.offset = np.zeros(sites)
        self.rules: list[Either] = []
        self._constraints: list[tuple[Flow, bool, Ints | int]] = []

    def variables(
        self, count: int, low: Numbers = 0.0, high: Numbers = np.inf, price: Numbers = 0.0, *, integer: bool = False
    ) -> Flow:
        """`count` new variables, each unit of which costs `price`."""
        first, self.size = self.size, self.size + count
        if self.size > self.table.shape[2]:
            self.table = np.concatenate([self.table, np.empty((4, self.sites, self.size))], axis=2)
        table = self.table[:, :, first : self.size]
        table[0], table[1], table[2], table[3] = low, high, price, integer
        return Flow(count, [(np.arange(first, self.size)[None], 1.0)], 0.0, weakref.ref(self))

    def equal(self, left: Flow, right: Flow | Numbers, basic: Flow | Ints | int = -1) -> None:
        """`basic` is a guess at the first basis: the variables, or their columns, that each entry is solved for."""
        self._constraints.append((left - right, True, basic.terms[0][0] if isinstance(basic, Flow) else basic))

    def at_most(self, left: Flow, right: Flow | Numbers) -> None:
        self._constraints.append((left - right, False, -1))

    def at_least(self, left: Flow, right: Flow | Numbers, basic: Flow | None = None) -> None:
        """With `basic` variables, the constraint is tight in the first basis."""
        self._constraints.append((-left + right, False, -1 if basic is None else basic.terms[0][0]))

    def either(
        self, one: Flow, other: Flow, name: str = "", suspect: Bools | bool = False, other_high: Numbers = np.inf
    ) -> Either:
        """In each entry, at most one of two bounded flows is above zero. `other_high` is a bound that is implied."""
        one, other = one._spread(other.size), other._spread(one.size)
        highs = np.array(np.broadcast_arrays(one.high, np.minimum(other.high, other_high)))
        possible = np.minimum(highs[0], highs[1]) > 0
        if np.isinf(highs).any():
            one, other, highs = one * possible, other * possible, np.where(possible, highs, 0.0)
        if np.isinf(highs).any():
            raise ValueError("`either` and negative hinge prices need bounded flows. Give each variable finite bounds.")
        name = name or str(len(self.rules))
        self.rules.append(Either(name, one, other, highs[0], highs[1], suspect, np.asarray(possible.any(axis=0))))
        return self.rules[-1]

    def pay(self, flow: Flow, price: Numbers = 1.0) -> None:
        """Add `price` times each entry to the cost."""
        cost = flow * price
        for columns, weight in cost.terms:
            np.add.at(self.table[2], (np.arange(self.sites)[:, None, None], columns), weight)
        self.offset += (cost.constant * np.ones(cost.size)).sum(axis=-1)

    def pay_above(self, flow: Flow, price: Numbers, name: str = "") -> None:
        """Add `price` times each entry's excess over zero to the cost. A negative price takes binaries."""
        flow, prices = flow._with(price)
        if np.any(prices):
            excess = self.variables(flow.size, 0.0, np.maximum(flow.high, 0.0), prices)
            self.at_most(flow, excess)
            if np.any(prices < 0):
                lack = (excess - flow).within(0.0, np.maximum(-flow.low, 0.0))
                self.either(excess * (prices < 0), lack, name, True)

    def add_binaries(self, chosen: Mapping[str, Bools]) -> None:
        """Enforce the rules of these names in these entries."""
        for rule in self.rules:
            if rule.name in chosen and len(at := np.flatnonzero(chosen[rule.name] & rule.waiting)):
                rule.waiting[at] = False
                binaries = self.variables(len(at), 0.0, 1.0, integer=True)
                self.at_most(rule.one[at], binaries * rule.one_high[:, at])
                self.at_most(rule.other[at], (1.0 - binaries) * rule.other_high[:, at])
                if rule.cuts:
                    rule.cuts(self, at, binaries)

    def wanted_binaries(self, x: Floats) -> dict[str, Bools]:
        """For the name of each rule, the (sites, entries) that need a binary because `x` breaks it."""
        wanted: dict[str, Bools] = {}
        for rule in self.rules:
            broken = rule.waiting & (np.minimum(rule.one.at(x), rule.other.at(x)) > TOLERANCE)
            broken |= rule.suspect & broken.any(axis=1, keepdims=True)
            wanted[rule.name] = broken | wanted.get(rule.name, False)
        return wanted

    def used(self) -> Bools:
        """The variables that the programmes hold. The others are zero at every site."""
        used = np.asarray(self.table[:2, :, : self.size].any(axis=(0, 1)))
        used[:1] = True  # Back ends do not judge the constraints of a model without variables.
        return used

    def programs(self) -> Iterator[Program]:
        """Each site's programme, with the binaries that have been added so far."""
        if not (self.size and any(flow.terms for flow, _, _ in self._constraints)):
            self.at_most(self.variables(1, 0.0, 0.0), 0.0)
        flows, kinds, basic = zip(*self._constraints, strict=True)
        used, sizes = self.used(), [flow.size for flow in flows]
        place = np.append(np.where(used, used.cumsum() - 1, -1), -1)
        rows, columns, weights = self._triplets(flows)
        order = np.flatnonzero(used[columns] & weights.any(axis=0))
        order = order[np.argsort(rows[order], kind="stable")]
        rows, columns, weights = rows[order], place[columns[order]], weights.take(order, axis=1)
        limit = self._stack([((flow.size,), -flow.constant) for flow in flows], float)
        basis = place[self._stack([((size,), each) for size, each in zip(sizes, basic, strict=True)], np.int64)]
        lower, upper, cost, integer = self.table[:, :, : self.size].compress(used, axis=2)
        if any(np.isnan(each).any() for each in (lower, upper, cost, weights, limit, self.offset)):
            raise SolverError("A model holds a value that is not a number. Check the forecasts and any custom asset.")
        integer, equal = (integer > 0) & (upper > lower), np.repeat(kinds, sizes)
        for site, offset in enumerate(self.offset.tolist()):
            matrix = rows, columns, weights[site], limit[site], equal, basis[site]
            yield Program(cost[site], offset, lower[site], upper[site], integer[site], *matrix)

    def _triplets(self, flows: tuple[Flow, ...]) -> tuple[Ints, Ints, Floats]:
        """The row and the column of each weight, and the weights of each site."""
        rows, count = [], 0
        for flow in flows:
            rows += [np.arange(count, count + flow.size)] * sum(len(columns) for columns, _ in flow.terms)
            count += flow.size
        terms = [term for flow in flows for term in flow.terms]
        weights = self._stack([(columns.shape, weight) for columns, weight in terms], float)
        return np.concatenate(rows), np.concatenate([columns.ravel() for columns, _ in terms]), weights

    def _stack(self, blocks: list[tuple[tuple[int, ...], Any]], kind: type) -> Any:
        """The blocks side by side, with a row for each site. A block is its shape at one site, and its values."""
        stacked: Any = np.empty((self.sites, sum(math.prod(shape) for shape, _ in blocks)), kind)
        first = 0
        for shape, values in blocks:
            stop = first + math.prod(shape)
            stacked[:, first:stop].reshape(self.sites, *shape)[:] = values
            first = stop
        return stacked
