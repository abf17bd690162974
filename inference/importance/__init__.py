"""Importance sampling, for the `correction` of draws from an approximate posterior."""
