"""`bips export`: a folder with the spec, code and data that repeat a store. No code of the store is run."""
