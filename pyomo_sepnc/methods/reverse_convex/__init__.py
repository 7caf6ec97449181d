"""Bunin's extended reverse-convex programming (arXiv 1308.2828): the standard form, and its enumeration."""
