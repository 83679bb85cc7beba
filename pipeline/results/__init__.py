"""Reading a store: the cube, its summary, its status and its samples."""
