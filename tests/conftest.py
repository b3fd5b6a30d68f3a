import pytest
from hypothesis import settings

# Property tests draw the same examples on every run, and never fail for being slow.
settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")


@pytest.fixture
def rough_forecast(monkeypatch):
    """A backtest forecasts Poisson demand at the recent mean, and so fits no model in each period."""
    from jrp_buyer.sales.outlook import foresee

    monkeypatch.setattr("jrp_buyer.ordering.trial.foresee", lambda problem, history: foresee(problem, None))


def pytest_collection_modifyitems(items):
    """Start the long files first, so that no core is left idle at the end."""
    long = ("test_packaging", "test_readme", "test_runner", "test_study", "test_cli")
    items.sort(key=lambda item: (item.path.stem not in long, item.path.suffix != ".ipynb"))
