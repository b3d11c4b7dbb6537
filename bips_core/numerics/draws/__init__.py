"""Exact samplers in loops that the compiler vectorises. numpy makes one draw at a time, and branches.

Each `fill_…(lanes, parameters…, out)` fills a flat array. A parameter is a flat array of floats that has been
checked, with one entry or one for each draw.
"""
