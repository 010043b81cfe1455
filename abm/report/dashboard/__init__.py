"""The dashboard. Only `view` and `server` need Solara: the other modules give them plain data."""
