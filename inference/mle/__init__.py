"""Maximum likelihood: `iterated` filtering, and `profiles` with their `mcap` intervals."""
