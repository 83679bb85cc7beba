"""From a study and what is stored to what is to be computed. Nothing here writes."""
