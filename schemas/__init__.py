"""Events and settings as typed classes."""
