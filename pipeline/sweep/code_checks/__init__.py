"""Before a run writes, try users' code: are its numbers sound, and still those in the store?"""
