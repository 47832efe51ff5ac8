import pytest
import spark_sessions

import probdb


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    session = spark_sessions.start("local[2]", tmp_path_factory.mktemp("warehouse"))
    yield session
    session.stop()


@pytest.fixture
def db(spark):
    with probdb.connect(spark) as database:
        yield database
    assert not [view for view in spark.sql("SHOW VIEWS").collect() if "probdb_" in view[1]]
