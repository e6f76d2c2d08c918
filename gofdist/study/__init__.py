"""Simulation studies of size and power."""
