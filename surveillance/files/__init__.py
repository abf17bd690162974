"""Files of counts, as people save them, read as observation events.

`reader` runs the steps. `formats` brings any file to rows of text, and `table` finds the header.
`columns` and `entries` pick out each count with its labels; `dates`, `counts` and `timing` read
them, each a whole column at a time, since one cell often settles how the others are meant.
`tabular` makes the observations, and `running_totals` and `consistency` ask if they are plausible.
"""

from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.reader import read_observations

__all__ = ["FileOptions", "read_observations"]
