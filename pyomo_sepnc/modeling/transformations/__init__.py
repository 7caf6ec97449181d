"""Pyomo transformations, one module each."""
