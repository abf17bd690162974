"""Files of counts, as people save them, read as observation events."""

from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.reader import read_reports

__all__ = ["FileOptions", "read_reports"]
