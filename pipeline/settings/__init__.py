"""Read the settings of a study or a cluster as people write them, within limits on their size."""
