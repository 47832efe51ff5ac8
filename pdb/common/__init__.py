"""What every stage shares: the `Options` that go in, and the `Answers` that come out.

Read `options.py` and `answers.py` first. The rest holds columns, the deadline and formatting.
"""
