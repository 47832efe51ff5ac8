"""The second `Engine` and `Store`: SQL trees go in, and run as Spark jobs.

Nothing here is imported until a SparkSession is passed to `connect`. Read `engine.py` first;
`grounding.py` has the executors count lineage.
"""
