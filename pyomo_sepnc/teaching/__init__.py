"""Reports, tableaux, plots and comparisons."""
