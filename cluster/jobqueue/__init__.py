"""Workers that are jobs in SLURM, PBS or SGE."""
