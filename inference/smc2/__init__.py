"""Online SMC². `algorithm` explains the method, and `online` offers it to library users."""
