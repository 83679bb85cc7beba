"""A module for each kind of cluster, and what they share: TLS and the upkeep of workers.

A launcher has two functions. `checked(file)` checks and completes the options of a cluster file.
`launch(file, state)` is a context manager that starts and ends the cluster.
"""
