"""Solvers of linear programs: HiGHS through arrays, any other through Pyomo."""
