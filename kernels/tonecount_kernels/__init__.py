"""The compiled half of tonecount: arrays in, arrays out. Internal: use `tonecount` instead.

`layout` holds the shared constants and loads no numba. `count.engine` is the way in, and
`json.writer` turns its results into text.
"""
