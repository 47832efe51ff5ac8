"""Knowledge compilation: lineage into circuits, and what can be done with those."""
