"""The transformer, and the mechanisms by which the DSO guards it."""
