"""Worked examples and instance generators."""
