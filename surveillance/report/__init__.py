"""The report: one HTML file that needs no network.

`results_view` resolves result events into each stream's current results. `verdict` puts those into
words and ranks them, `csv_tables` into tables, `packing` into compact columns, and `page` into the
file. The scripts in `assets` unpack and draw a stream only when it is chosen.
"""
