SET time_zone='+08:00';
CREATE TABLE p (id INT PRIMARY KEY);
CREATE TABLE t (id INT PRIMARY KEY, p INT, at TIMESTAMP NULL, day DATE AS (CAST(at AS DATE)) STORED, size ENUM('extra small','small','medium','large','extra large'), FOREIGN KEY (p) REFERENCES p (id));
INSERT INTO t (id,at,size) VALUES (1,'2024-01-02 03:00:00','small');
-- The branch.
SET time_zone='+08:00', sql_mode='TRADITIONAL';
INSERT INTO p VALUES (1);
UPDATE t SET p=1, size='large' WHERE id=1;
DELETE FROM t WHERE id=1;
