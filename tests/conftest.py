import signal

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _hear_ctrl_c():
    # A background job inherits an ignored SIGINT, and the tests that interrupt a call would hang.
    signal.signal(signal.SIGINT, signal.default_int_handler)
