"""Metropolis–Hastings proposals, and the densities that are fitted to θ-particles for them."""
