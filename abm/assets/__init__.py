"""Devices, each with its parameters, its physics and its part of a plan."""
