"""The state topic: its records, and the local store that holds them."""
