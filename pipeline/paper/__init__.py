"""The experiments and claims of Dalitz, Arning and Goebbels (2024)."""
