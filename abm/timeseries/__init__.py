"""The time grid, units, users' files and synthetic series."""
