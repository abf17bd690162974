"""What incomplete counts will finally be.

`triangle` lists how counts changed from one release to the next, `hazards` fits the pace of those
changes, and `spread` measures how far they stray from it. Together they are a signal's `delay`,
which corrects the counts that the model weighs, and from which `final_counts` draws the nowcast.
"""
