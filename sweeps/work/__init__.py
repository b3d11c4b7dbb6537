"""Plan the work that a store lacks, run it as tasks on the workers, and hand the results to the store."""
