"""Tariffs, the wholesale markets, and the ledger that says who pays whom.

Start at `ledger.py`. `retail` bills the homes by their `tariff`. A wholesale market is data (`products`), on which each
trader builds up a `position` by its `trades`. `offers` is for local auctions. `publication`, `spreads` and `meters` are
what planners know about prices.
"""
