"""From the particles of one date to its events: posterior, status, forecast and alerts."""
