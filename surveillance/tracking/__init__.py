"""The tracker's parts, in the order in which an update uses them.

`models` suits a model to a stream, and `timeline` lays the stream's counts out for it. After each
date, `summaries`, `status` and `events` say what is known, and `alerts` what needs attention.
`episodes` keeps alerts steady across revisions, and `forecasts` looks ahead from the last.
"""
