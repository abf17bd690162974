"""The commands that fit a model's parameters to a history."""
