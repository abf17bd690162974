"""Counts that no single row holds: the totals of increments and cases, and zeros."""
