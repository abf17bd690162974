"""`osmc demo`: the whole service in one process."""
