"""From one signal's observations to the counts that a model weighs, and how far to trust each.

Everything here comes from the observations alone. What is said of one date uses no later date,
apart from the completeness of the newest and the choice among late revisions, so a new date leaves
earlier results as they were.
"""
