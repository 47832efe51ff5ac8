-- A database in format 1. Every later version must read it. Do not edit.
CREATE TABLE knows (a VARCHAR, b VARCHAR, p DOUBLE);
INSERT INTO knows VALUES ('ann', 'bo', 0.5), ('bo', 'cy', 0.25);
COMMENT ON TABLE knows IS 'Who knows whom.
probdb:{"format": 1, "prob": "p", "key": ["a", "b"], "exclusive": null, "columns": ["a", "b", "p"]}';
COMMENT ON COLUMN knows.a IS 'probdb:{"format": 1, "prob": "p", "key": ["a", "b"], "exclusive": null, "column": "a"}';
COMMENT ON COLUMN knows.b IS 'probdb:{"format": 1, "prob": "p", "key": ["a", "b"], "exclusive": null, "column": "b"}';
COMMENT ON COLUMN knows.p IS 'probdb:{"format": 1, "prob": "p", "key": ["a", "b"], "exclusive": null, "column": "p"}';

-- Its columns were renamed after it was declared.
CREATE TABLE labels (photo BIGINT, label VARCHAR, chance VARCHAR);
INSERT INTO labels VALUES (1, 'cat', '1/3'), (1, 'dog', '1 - `the rate`[positive]**2');
COMMENT ON TABLE labels IS 'probdb:{"format": 1, "prob": "p", "key": null, "exclusive": ["image"], "columns": ["image", "label", "p"]}';
COMMENT ON COLUMN labels.photo IS 'probdb:{"format": 1, "prob": "p", "key": null, "exclusive": ["image"], "column": "image"}';
COMMENT ON COLUMN labels.chance IS 'probdb:{"format": 1, "prob": "p", "key": null, "exclusive": ["image"], "column": "p"}';
