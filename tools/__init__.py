"""What working on osmc needs, and an installed osmc does not."""
