import pytest

import majax


@pytest.fixture
def threads():
    """Sets the number of threads, until the test ends."""
    before = majax.get_num_threads()
    yield majax.set_num_threads
    majax.set_num_threads(before)
