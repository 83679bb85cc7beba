"""``python -m pipeline`` is the command ``xicalc``."""

from pipeline.cli import main

main()
