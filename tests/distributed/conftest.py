import dask
import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    """Unless a test names another scheduler."""
    with dask.config.set(scheduler="synchronous"):
        yield
