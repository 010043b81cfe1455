"""The transformer, and the mechanisms by which the DSO guards it."""

from abm.grid import dimming, dynamic_price, flex_market

__all__ = ["dimming", "dynamic_price", "flex_market"]  # Importing them registers them.
