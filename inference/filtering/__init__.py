"""Filters at given parameters, which every other algorithm builds on, and simulation."""
