"""Piecewise functions as named columns and rows of a linear program."""
