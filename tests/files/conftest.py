import warnings

import pytest


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    """A warning is part of a reader's answer, so a test must expect each one."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
