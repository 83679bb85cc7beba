"""A module for each kind of cluster, and what they share: TLS and the upkeep of workers."""
