"""The Zarr store. Only the driver, the process that the user started, writes to it.

Three rules make it survive a kill at any moment. Every file is replaced by a rename. A status is written
after the values that it describes. And readers take every array's shape from the root's consolidated
metadata, so an extension takes effect when that one file is replaced.
"""
