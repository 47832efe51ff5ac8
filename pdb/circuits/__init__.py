"""Knowledge compilation: lineage goes in; a `Circuit` or a `Model` comes out.

Read `diagram.py` first, for what a circuit is. `compiling.py` makes one, `function.py` evaluates
and differentiates it in the kernel, and `evaluation.py` does so in any other numbers.
"""
