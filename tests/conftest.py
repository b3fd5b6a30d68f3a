from hypothesis import settings

# Property tests draw the same examples on every run, and never fail for being slow.
settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")


def pytest_collection_modifyitems(items):
    """Start the long files first, so that no core is left idle at the end."""
    long = ("test_packaging", "test_readme", "test_runner", "test_study", "test_cli")
    items.sort(key=lambda item: (item.path.stem not in long, item.path.suffix != ".ipynb"))
