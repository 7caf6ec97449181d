"""Local solvers for a Problem whose integers are fixed."""
