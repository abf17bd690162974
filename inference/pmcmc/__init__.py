"""Particle MCMC: the exact posterior for a fixed data set."""
