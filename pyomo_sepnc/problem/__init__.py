"""The Problem (sparse rows, one-variable terms and products), and what can be derived from it."""
