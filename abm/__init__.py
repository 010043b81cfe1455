"""Agent-based co-simulation of a neighbourhood's electricity."""

__version__ = "0.1.0"
