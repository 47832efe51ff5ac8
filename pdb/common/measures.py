"""Tells, without parsing it, whether SQL asks for probabilities."""

import re

_MEASURE = re.compile(
    r"\b(conf|expected|uncertain)\s*\(|\b(stddev|quantile)\s*\(\s*(count|sum|min|max|avg)\s*\(",
    re.I,
)


def names_a_measure(sql: str) -> bool:
    """
    >>> names_a_measure("SELECT stddev(sum(a)) FROM r"), names_a_measure("SELECT stddev(a) FROM r")
    (True, False)
    """
    return _MEASURE.search(sql) is not None
