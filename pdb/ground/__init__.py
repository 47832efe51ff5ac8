"""The grounded route: a query and its tables in, the probability of each answer out.

The engine's joins give the lineage, the Boolean formula of each answer over the uncertain rows.
The C++ in `kernel/` then counts it exactly, bounds it or samples it. Read `route.py` first, then
`grounding.py`; `kernel/module.cpp` has a map of the kernel.
"""
