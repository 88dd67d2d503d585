from hypothesis import settings

# Seeded, and without deadlines: a first example may wait for the compiler.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
