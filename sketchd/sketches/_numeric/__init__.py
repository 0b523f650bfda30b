"""Sums, moments and quantiles."""
