import pytest

import probdb


@pytest.fixture(scope="module")
def shared_db():
    """One connection for a whole file, since opening one costs more than most tests."""
    with probdb.connect() as db:
        db.execute("SET threads = 1; SET memory_limit = '2GB'")
        yield db
