"""Read a dataset as labelled arrays: the results, the exact answers, and the replicas that did not finish."""
