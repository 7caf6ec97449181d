"""The algorithms. Each takes a Problem and a Run, and returns a status."""
