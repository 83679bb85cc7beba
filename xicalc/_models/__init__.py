"""Joint distributions of X and Y, each with its sampler and its true ξ."""
