"""From one signal's reports to the counts that a model weighs, and how far to trust each.

Everything here comes from the reports alone. What is said of one date uses no later date, apart
from the completeness of the newest, so a new report leaves earlier results as they were.
"""
