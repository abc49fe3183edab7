import warnings

import pytest

from kfjax._files.terms import as_command


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    """A warning is part of a reader's answer, so a test must expect each one."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture(autouse=True)
def flags():
    """Messages name flags, as they do for a command. `test_terms.py` has them for Python."""
    with as_command():
        yield
