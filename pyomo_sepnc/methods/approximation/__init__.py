"""The methods that solve a piecewise approximation on a grid."""
