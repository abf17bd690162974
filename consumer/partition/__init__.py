"""Owning an input partition: taking it over, reading it, and committing for it exactly once."""
