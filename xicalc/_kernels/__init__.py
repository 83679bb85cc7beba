"""Compiled inner loops. They trust their arguments, release the GIL and use one thread."""
