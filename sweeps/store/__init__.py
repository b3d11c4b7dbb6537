"""The Zarr store. The driver is its only writer.

Three rules make it survive a kill at any moment. Every file is replaced by a rename. A status is written
after the values it vouches for. And readers take every array's shape from the root's consolidated metadata,
so replacing that one file is what makes an extension happen.
"""
