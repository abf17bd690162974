"""The commands that read files of counts, forecasts and results."""
