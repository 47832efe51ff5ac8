"""The Spark engine. Nothing here is imported until a SparkSession is passed to `connect`."""
