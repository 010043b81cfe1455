"""The programmes of many sites, written at once. They share one structure, and arrays have a column a site."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.optimize.milp import TOLERANCE, Numbers, Program


@dataclass(slots=True, eq=False)
class Linear:
    """Linear expressions, (entries, sites). Each term is a variable for each entry, and its weight."""

    terms: list[tuple[Ints, Numbers]]
    constant: Numbers = 0.0

    __array_ufunc__ = None

    def __add__(self, other: "Linear | Numbers") -> "Linear":
        if isinstance(other, Linear):
            return Linear(self.terms + other.terms, self.constant + other.constant)
        return Linear(self.terms, self.constant + other)

    def __mul__(self, factor: Numbers) -> "Linear":
        return Linear([(columns, weight * factor) for columns, weight in self.terms], self.constant * factor)

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | Numbers") -> "Linear":
        return self + -other

    def __getitem__(self, index: slice | Ints | Bools) -> "Linear":
        def pick(values: Any) -> Numbers:
            return values[index] if getattr(values, "ndim", 0) == 2 else values

        return Linear([(columns[index], pick(weight)) for columns, weight in self.terms], pick(self.constant))

    def positive(self) -> "Linear":
        """What is left without the negative terms. For a store's flow, that is its charge."""
        terms = [(columns, np.maximum(weight, 0.0)) for columns, weight in self.terms if np.any(weight > 0)]
        return Linear(list(terms), np.maximum(self.constant, 0.0))

    def at(self, x: Floats) -> Any:
        return sum((weight * x[columns] for columns, weight in self.terms), self.constant)


class Sheet:
    """Bounded variables, constraints and costs. `switched` says, by rule, which entries of an `either` get a binary."""

    def __init__(self, sites: int, switched: dict[str, Bools]) -> None:
        self.sites, self.switched = sites, switched
        self.rules: dict[str, tuple[Linear, Linear, Bools | bool]] = {}
        self.offset = np.zeros(sites)
        self.size = self._count = 0
        self._table = np.empty((4, 4096, sites))  # The lower and upper bounds, the costs, and whether binary.
        self._entries: list[tuple[Ints, Ints, Numbers]] = []
        self._rows: list[tuple[int, Numbers, bool, Ints | int]] = []

    def variables(self, count: int, low: Numbers, high: Numbers, price: Numbers = 0.0, binary: bool = False) -> Linear:
        first, self.size = self.size, self.size + count
        if self.size > self._table.shape[1]:
            self._table = np.concatenate([self._table, np.empty((4, self.size, self.sites))], axis=1)
        table = self._table[:, first : self.size]
        table[0], table[1], table[2], table[3] = low, high, price, binary
        return Linear([(np.arange(first, self.size), 1.0)])

    def highest(self, value: Linear) -> Any:
        """The most that the bounds of its variables allow."""
        low, high = self._table[:2]
        return sum((np.maximum(weight * low[at], weight * high[at]) for at, weight in value.terms), value.constant)

    def equal(self, value: Linear, basic: Linear | Ints) -> None:
        """Hold `value` at zero. `basic` is the variable that each entry would be solved for."""
        self._constrain(value, True, basic.terms[0][0][:, None] if isinstance(basic, Linear) else basic)

    def at_most(self, value: Linear, limit: Linear | Numbers, basic: Linear | None = None) -> None:
        """With a `basic` variable, the first basis has the constraint tight."""
        self._constrain(value - limit, False, -1 if basic is None else basic.terms[0][0][:, None])

    def total(self, value: Linear, limit: Numbers, equal: bool = False) -> None:
        """Hold the sum of all entries of terms, which may differ in length, at or below `limit`."""
        self._entries += [(np.full(len(columns), self._count), columns, weight) for columns, weight in value.terms]
        self._rows.append((1, limit - value.constant, equal, -1))
        self._count += 1

    def either(
        self, rule: str, one: Linear, other: Linear, suspect: Bools | bool = False, other_high: Numbers = np.inf
    ) -> tuple[Ints, Linear]:
        """In each entry, at most one of the two is above zero. Gives the entries with a binary, which is 1 for `one`.

        Once a plan has broken a rule, the `suspect` entries get a binary as well as the broken ones.
        """
        self.rules[rule] = one, other, suspect
        if rule not in self.switched:
            return np.arange(0), Linear([])
        one_high, other_high = np.broadcast_arrays(self.highest(one), np.minimum(self.highest(other), other_high))
        at = np.flatnonzero(self.switched[rule] & (np.minimum(one_high, other_high) > 0).any(axis=1))
        switch = self.variables(len(at), 0.0, 1.0, binary=True)
        self.at_most(one[at], switch * one_high[at])
        self.at_most(other[at] + switch * other_high[at], other_high[at])
        return at, switch

    def pay_above(self, rule: str, value: Linear, price: Floats) -> None:
        """Add `price` times the excess of a single entry over zero to the cost."""
        if np.any(price):
            excess = self.variables(1, 0.0, np.maximum(self.highest(value), 0.0), price)
            lack = self.variables(1, 0.0, np.maximum(self.highest(-value), 0.0))
            self.equal(value - excess + lack, lack)
            self.either(rule, excess * np.where(price < 0, 1.0, 0.0), lack, True)

    def pay(self, value: Linear, price: Numbers) -> None:
        for columns, weight in value.terms:
            np.add.at(self._table[2], columns, weight * price)
        if np.any(value.constant):
            self.offset += np.atleast_2d(value.constant * price).sum(axis=0)

    def broken(self, x: Floats) -> dict[str, Bools]:
        """By rule, the (entries, sites) in which `x` breaks it."""
        return {rule: np.minimum(one.at(x), other.at(x)) > TOLERANCE for rule, (one, other, _) in self.rules.items()}

    def used(self) -> Bools:
        """The variables that the programmes hold. The others are zero at every site."""
        used = np.asarray(self._table[:2, : self.size].any(axis=(0, 2)))
        used[0] = True  # Back ends do not judge the constraints of a model without variables.
        return used

    def programs(self) -> Iterator[Program | None]:
        """Each site's programme, or None if one of its numbers is not finite."""
        used = self.used()
        place = np.append(np.where(used, used.cumsum() - 1, -1), -1)
        rows, columns = (np.concatenate([entry[part] for entry in self._entries]) for part in (0, 1))
        weights = self._stack([(len(at), weight) for at, _, weight in self._entries], float)
        order = np.flatnonzero(used[columns] & weights.any(axis=0))
        order = order[np.argsort(rows[order], kind="stable")]
        rows, columns, weights = rows[order], place[columns[order]], weights.take(order, axis=1)
        limit = self._stack([(count, limit) for count, limit, _, _ in self._rows], float)
        basis = place[self._stack([(count, basic) for count, _, _, basic in self._rows], np.int64)]
        equal = np.repeat([row[2] for row in self._rows], [row[0] for row in self._rows])
        table = np.ascontiguousarray(self._table[:, : self.size][:, used].transpose(2, 0, 1))
        finite = np.isfinite(table.sum(axis=(1, 2)) + weights.sum(axis=1) + limit.sum(axis=1) + self.offset)
        for site, (lower, upper, cost, binary) in enumerate(table):
            integer, offset = (binary > 0) & (upper > lower), float(self.offset[site])
            matrix = rows, columns, weights[site], limit[site], equal, basis[site]
            yield Program(cost, offset, lower, upper, integer, *matrix) if finite[site] else None

    def _constrain(self, value: Linear, equal: bool, basic: Ints | int) -> None:
        count = len(value.terms[0][0])
        rows = np.arange(self._count, self._count + count)
        self._entries += [(rows, columns, weight) for columns, weight in value.terms]
        self._rows.append((count, -value.constant, equal, basic))
        self._count += count

    def _stack(self, blocks: list[tuple[int, Any]], kind: type) -> Any:
        """(sites, entries), from the length and the values of each block."""
        stacked: Any = np.empty((self.sites, sum(count for count, _ in blocks)), kind)
        first = 0
        for count, values in blocks:
            stacked.T[first : first + count] = values
            first += count
        return stacked
