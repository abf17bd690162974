"""Whether what was read is plausible, taken as a whole."""
