"""The tracker's parts, in the order in which an update uses them.

`models` suits a model to a stream, `timeline` lays the stream's counts out for it, and `replay`
steps through them. After each date, `summaries`, `status` and `events` say what is known, and
`alerts` what needs attention. `forecasts` looks ahead from the last, and `episodes` keeps alerts
steady across revisions.
"""
