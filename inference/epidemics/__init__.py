"""Epidemic models: a builder for compartments and their reports, and the built-ins made with it."""
