"""The actors: households, the CES operator, the aggregator and the DSO."""
