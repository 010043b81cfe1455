"""The rules by which an energy community shares energy and money. They work on arrays, and know no actor.

Start at `rule.py`. A rule divides a `pool`, by one of the `formulas` or by an `auction` with its `clearing`.
`prospects` tells members what to expect of it, and `booking` enters the payments in the ledger. `game` and `nucleolus`
judge afterwards whether the division was fair.
"""

from abm.sharing import formulas, auction  # noqa: F401, I001 (they register, in this order)
