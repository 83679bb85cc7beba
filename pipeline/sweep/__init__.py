"""From what is missing to finished chunks: planning, tasks and clusters."""
