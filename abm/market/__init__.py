"""Tariffs, the wholesale market, imbalance, and the ledger that says who pays whom.

Start at `ledger.py`. `retail` bills the homes by their `tariff`, and `settlement` settles the aggregators' `bids`.
`offers` is for local auctions. `publication`, `following` and `meters` are what planners know about prices.
"""
