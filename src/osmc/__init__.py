"""Online SMC² for epidemic surveillance."""
