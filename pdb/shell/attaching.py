"""Starts the Spark session for `--spark URL`."""

import importlib.util
import os
import sys
from typing import Any

from ..errors import Error


def spark_session(url: str) -> Any:
    if importlib.util.find_spec("pyspark") is None:
        raise Error("--spark needs PySpark: pip install 'probdb[spark]'")
    from pyspark.sql import SparkSession

    try:
        if url.startswith("sc://"):
            return SparkSession.builder.remote(url).getOrCreate()
        if url.startswith("local"):  # Spark would run the `python3` on the path, without probdb
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        builder = SparkSession.builder.master(url).appName("probdb")
        quiet = {"spark.log.level": "OFF", "spark.ui.showConsoleProgress": "false"}
        return builder.config(map=quiet).getOrCreate()
    except Exception as error:  # Java's, gRPC's or PySpark's
        # The URL is not repeated, since it may hold a token.
        reason = " ".join(str(error).splitlines()[:2])
        raise Error(f"Cannot attach to Spark: {reason}") from None
