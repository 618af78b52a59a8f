-- The tables of the server's db store, with the column widths that Apache Seata's installations have.

CREATE TABLE IF NOT EXISTS global_table (
  xid VARCHAR(128) PRIMARY KEY, transaction_id BIGINT, status TINYINT NOT NULL,
  application_id VARCHAR(32), transaction_service_group VARCHAR(32), transaction_name VARCHAR(128),
  timeout INT, begin_time BIGINT, application_data VARCHAR(2000), gmt_create DATETIME, gmt_modified DATETIME,
  KEY (status, gmt_modified), KEY (transaction_id)
) CHARACTER SET utf8mb4;

CREATE TABLE IF NOT EXISTS branch_table (
  branch_id BIGINT PRIMARY KEY, xid VARCHAR(128) NOT NULL, transaction_id BIGINT,
  resource_group_id VARCHAR(32), resource_id VARCHAR(256), branch_type VARCHAR(8), status TINYINT,
  client_id VARCHAR(64), application_data VARCHAR(2000), gmt_create DATETIME(6), gmt_modified DATETIME(6),
  KEY (xid)
) CHARACTER SET utf8mb4;

CREATE TABLE IF NOT EXISTS lock_table (
  row_key VARCHAR(128) PRIMARY KEY, xid VARCHAR(128), transaction_id BIGINT, branch_id BIGINT NOT NULL,
  resource_id VARCHAR(256), table_name VARCHAR(32), pk VARCHAR(36), status TINYINT NOT NULL DEFAULT 0,
  gmt_create DATETIME, gmt_modified DATETIME,
  KEY (status), KEY (branch_id), KEY (xid)
) CHARACTER SET utf8mb4;

CREATE TABLE IF NOT EXISTS distributed_lock (
  lock_key CHAR(20) PRIMARY KEY, lock_value VARCHAR(20) NOT NULL, expire BIGINT
) CHARACTER SET utf8mb4;

INSERT IGNORE INTO distributed_lock VALUES
  ('AsyncCommitting', ' ', 0), ('RetryCommitting', ' ', 0), ('RetryRollbacking', ' ', 0),
  ('TxTimeoutCheck', ' ', 0), ('UndologDelete', ' ', 0);
