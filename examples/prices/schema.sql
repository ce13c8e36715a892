CREATE TABLE prices (symbol VARCHAR(12), at DATETIME(3), price DECIMAL(12, 2), PRIMARY KEY (symbol, at));
CREATE TABLE priced_trades (id BIGINT PRIMARY KEY, symbol VARCHAR(12), at DATETIME(3), price DECIMAL(12, 2));
