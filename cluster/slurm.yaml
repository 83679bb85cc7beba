# Workers as SLURM jobs. Run xicalc where sbatch works, in a folder that the nodes see too.
# In xicalc's folder: pip install ".[jobqueue]"
kind: slurm

# Worker processes, one a core: here 4 jobs of 16. Or {minimum: 0, maximum: 1024}.
workers: 64

# Certificates for this run alone. Without TLS, whoever reaches the scheduler runs code as you.
tls: true

# For dask_jobqueue.SLURMCluster. Cores, memory and wall time are those of one job.
options:
  cores: 16
  memory: 32GB
  walltime: "01:00:00"                   # a job that ends is replaced
  log_directory: xicalc-logs
  # queue: compute
  # account: my-project
  # interface: ib0
  # job_script_prologue: [module load python]
  # job_extra_directives: [--qos=normal]
