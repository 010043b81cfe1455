"""Households and their home energy management system (HEMS). Start at `agent.py`."""
