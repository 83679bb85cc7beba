"""Workers as jobs in a SLURM or PBS queue."""
