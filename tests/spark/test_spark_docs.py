import doctest

from test_docs import ROOT, run_python

from probdb.spark import expressions, types


def test_the_examples_on_the_spark_page(spark):
    result = run_python(ROOT / "docs" / "spark.md", spark=spark)
    assert result.attempted and not result.failed


def test_docstrings():
    assert [doctest.testmod(module).failed for module in (expressions, types)] == [0, 0]
