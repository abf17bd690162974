"""Priors: their distributions, and the unconstrained space in which parameters move."""
