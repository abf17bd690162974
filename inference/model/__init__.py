"""What a model is, and what its code is given: states, parameters, random draws and data."""
