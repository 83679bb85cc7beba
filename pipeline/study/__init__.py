"""What to simulate: study files, their entries, and users' own code."""
