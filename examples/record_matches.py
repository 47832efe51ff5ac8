"""Which of our customers are linked to a sanctioned firm, and what should be checked first?

A matcher has scored customers against a register of company officers. All names are made up.
"""

import probdb

db = probdb.connect()
db.load(
    "matches",
    [("C1", "P1", 0.7), ("C1", "P2", 0.2), ("C2", "P2", 0.6), ("C3", "P3", 0.9)],
    columns=["customer", "person", "match_probability"],
)
db.load(
    "officers",
    [("P1", "Alder", 0.9), ("P2", "Alder", 0.5), ("P2", "Birch", 0.8), ("P3", "Cedar", 1.0)],
    columns=["person", "firm", "p"],
)
db.load("sanctioned", [("Alder", 0.3), ("Birch", 0.6), ("Cedar", 0.05)], columns=["firm", "p"])

LINKS = "matches JOIN officers USING (person) JOIN sanctioned USING (firm)"
AT_RISK = f"SELECT customer FROM {LINKS}"

print("Customers linked to a sanctioned firm:")
print(db.query(AT_RISK))

print("\nThe same, given that an audit has cleared C2:")
print(db.query(AT_RISK, given="not exists p, f. matches('C2', p), officers(p, f), sanctioned(f)"))

print("\nHow many such customers to expect:")
print(db.query(f"SELECT expected(count(DISTINCT customer)) AS customers FROM {LINKS}"))

print("\nThe rows whose truth would change C1's risk the most:")
for table, row, change in db.influence(AT_RISK, answer=("C1",))[:3]:
    print(f"{change:+.3f}  {table}{row}")
