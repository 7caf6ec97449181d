"""Inner approximation of concave functions through KKT conditions, after Sinha et al. (2021)."""
