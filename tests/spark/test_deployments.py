"""Each of these needs a Spark of its own, and so a process of its own."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from spark_sessions import SETTINGS

EDGES = "a,b,p\n" + "".join(f"{n},{n + 1},0.5\n{n + 1},{n + 2},0.5\n" for n in range(0, 300, 3))
SCRIPT = "Q(x) :- e(x, y), e(y, z), x < 6; SELECT a * 2 AS twice FROM e WHERE a = 1;"
PRINTED = "x,prob\n0,0.25\n3,0.25\ntwice,prob\n2,0.5\n"

ON_TWO_EXECUTORS = """
import sys, time
import probdb.ground.counting, spark_sessions

settings = {"spark.checkpoint.dir": sys.argv[1] + "/kept", "spark.driver.maxResultSize": "1m"}
spark = spark_sessions.start("local-cluster[2, 1, 1024]", sys.argv[1], **settings)
while len(spark.sparkContext.statusTracker().getExecutorInfos()) < 3:  # the driver is listed too
    time.sleep(0.1)
db = probdb.connect(spark)
db.load("e", sys.argv[2])
probdb.ground.counting._kernel = None  # so the driver cannot count
result = db.query("Q(x) :- e(x, y), e(y, z).", method="dldd")
print(result.method, len(result), {p for _, p in result})
spark.range(10**6).createTempView("many")
try:
    db.query("SELECT id FROM many")
except probdb.LimitError as error:
    print(error)
"""


CONNECT_SERVER = """
import sys, spark_sessions

spark_sessions.start("local[2]", sys.argv[1], **{
    "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": sys.argv[2],
})
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def edges(tmp_path):
    (tmp_path / "e.csv").write_text(EDGES)
    return tmp_path / "e.csv"


def python(*arguments, folder, **environment):
    tests = str(Path(__file__).parents[1])
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": tests} | environment,
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def test_the_kernel_reaches_two_executor_processes(tmp_path, edges):
    output = python("-c", ON_TWO_EXECUTORS, tmp_path, edges, folder=tmp_path)
    answers, refusal = output.splitlines()[-2:]
    assert answers == "dldd 100 {0.25}"
    assert "larger than spark.driver.maxResultSize" in refusal
    assert list(tmp_path.glob("kept/*/rdd-*/part-*"))


def shell(url, edges, method):
    flags = [f"--conf {name}={value}" for name, value in SETTINGS.items()]
    return python(
        *("-m", "probdb", "--spark", url, "-l", f"e={edges}", "--format", "csv"),
        *("--method", method, "-c", SCRIPT),
        folder=edges.parent,
        PYSPARK_SUBMIT_ARGS=" ".join([*flags, "pyspark-shell"]),
    )


def test_the_shell_attaches_to_a_master_and_gives_it_a_python_with_probdb(edges, monkeypatch):
    monkeypatch.delenv("PYSPARK_PYTHON")
    assert shell("local[2]", edges, "dldd") == PRINTED


def test_the_shell_attaches_to_spark_connect(tmp_path, edges):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen(
        [sys.executable, "-c", CONNECT_SERVER, tmp_path, str(port)],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        assert server.stdout.readline() == "ready\n"
        assert shell(f"sc://127.0.0.1:{port}", edges, "dldd") == PRINTED
