"""The lifted route: a safe plan goes in; it runs as SQL, and each answer's probability comes out.

Read `route.py` first. The passes are `layout.py` (joins and groups), `floats.py` (arithmetic) and
`statement.py` (SQL). For exact numbers and gradients, `unrolling.py` and `circuit.py` replace the
last two.
"""
