"""What a run would cost, from the time of a few replications."""
