from hypothesis import settings

# Property tests draw the same examples on every run, and never fail for being slow.
settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")
