"""Tariffs, the wholesale market, imbalance, and the ledger that says who pays whom."""
