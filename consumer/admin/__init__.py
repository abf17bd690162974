"""What lies behind an operator's commands: check, streams, dead-letters and recover."""
