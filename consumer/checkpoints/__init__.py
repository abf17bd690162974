"""Checkpoints of each stream's particles: their format, their store and the cache before it."""
