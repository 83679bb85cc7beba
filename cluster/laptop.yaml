# Worker processes on this machine. Nothing listens beyond 127.0.0.1.
#   xicalc run study.toml --store out.zarr --cluster laptop.yaml
kind: laptop

# One a core if left out.
# workers: 4
# workers: {minimum: 1, maximum: 8}

# For distributed.LocalCluster.
# options:
#   memory_limit: 4GB                    # of each worker; no limit by default
#   dashboard_address: 127.0.0.1:8787    # needs: pip install bokeh
