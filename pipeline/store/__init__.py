"""The store: what it holds, how it is laid out, and who may write to it."""
