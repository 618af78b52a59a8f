CREATE TABLE t (id INT PRIMARY KEY, debit INT NOT NULL DEFAULT 0, credit INT COMMENT 'in cents', note VARCHAR(9), KEY (credit));
INSERT INTO t VALUES (1,2,3,'a'),(2,4,5,'b');
-- The branch.
UPDATE t SET credit=9 WHERE id=1;
DELETE FROM t WHERE id=2;
