#!/usr/bin/env bash
# One part of a sweep as one job of an array. No job needs to reach another, or the login node.
#
#     mkdir -p parts
#     sbatch array.sh my.toml 4                      # with --array=1-4 below
#     sbatch --array=3 array.sh my.toml 4            # goes on with a part that was cut short
#     bips merge parts/*.zarr -o my.zarr
#
# With PBS (qsub -J 1-4) the job's number is in PBS_ARRAY_INDEX, and with SGE (qsub -t 1-4) in SGE_TASK_ID.
#
#SBATCH --job-name=bips
#SBATCH --array=1-4
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --output=parts/%a.log
set -eu

# The number of parts is given, since SLURM's own count is 1 when a single part is submitted again.
spec=$1 parts=$2 part=$SLURM_ARRAY_TASK_ID

# With exec, the queue's SIGTERM reaches bips, which keeps what it has finished.
exec bips run "$spec" --part "$part/$parts" -o "parts/$part.zarr" --workers "$SLURM_CPUS_PER_TASK"
