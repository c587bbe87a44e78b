PRAGMA application_id = 1380735300;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, unix_us INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
    run TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,1790000000000000,0,'9f2c41d0','settings','{"bandwidth_hz":22000000.0,"frame_us":10000,"lead_frames":2,"mode":"df","solver":"auto","max_slots":null,"time_limit_ms":1000,"change_db":0.5,"stale_ms":5000,"hold_ms":10000,"min_snr_db":-10.0,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{}}');
INSERT INTO "events" VALUES(2,1790000000000000,0,'9f2c41d0','report','{"type":"report","v":1,"node":"dest","links":[{"tx":"a","rx":"dest","snr":15},{"tx":"relay","rx":"dest","snr":48}]}');
INSERT INTO "events" VALUES(3,1790000000000000,0,'9f2c41d0','report','{"type":"report","v":1,"node":"relay","links":[{"tx":"a","rx":"relay","snr":255}]}');
INSERT INTO "events" VALUES(4,1790000000000000,0,'9f2c41d0','schedule','{"type":"schedule","v":1,"run":"9f2c41d0","seq":1,"start_frame":179000000002,"frame_us":10000,"hold_ms":10000,"slots":[{"tx":"a","relay":null,"snr_db":17.993405494535818},{"tx":null,"relay":{"user":"a","action":"df"}}],"users":{"a":{"rate_bps":65999999.99999999}},"excluded":{},"min_rate_bps":65999999.99999999,"bound_bps":66000000.0,"optimal":true,"solver":"bound","bandwidth_hz":22000000.0}');
INSERT INTO "events" VALUES(5,1790000001000000,1000000,'9f2c41d0','report','{"type":"report","v":1,"node":"a","links":[{"tx":"a","rx":"relay","snr":3}]}');
INSERT INTO "events" VALUES(6,1790000001000000,1000000,'9f2c41d0','schedule','{"type":"schedule","v":1,"run":"9f2c41d0","seq":2,"start_frame":179000000102,"frame_us":10000,"hold_ms":10000,"slots":[{"tx":"a","relay":null,"snr_db":4.771212547196624},{"tx":null,"relay":{"user":"a","action":"df"}}],"users":{"a":{"rate_bps":22000000.0}},"excluded":{},"min_rate_bps":22000000.0,"bound_bps":22000000.0,"optimal":true,"solver":"bound","bandwidth_hz":22000000.0}');
INSERT INTO "events" VALUES(7,1790000001500000,1500000,'9f2c41d0','gap','{"lost":1}');
INSERT INTO "events" VALUES(8,1790000002000000,2000000,'9f2c41d0','leave','{"type":"leave","v":1,"node":"b"}');
CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
INSERT INTO "memory" VALUES(1,'{"configured":{"bandwidth_hz":22000000.0,"frame_us":10000,"lead_frames":2,"mode":"auto","solver":"auto","max_slots":null,"time_limit_ms":1000,"change_db":0.5,"stale_ms":5000,"hold_ms":10000,"min_snr_db":-10.0,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{}},"overrides":{"mode":"df"},"turns":[["a","df"]],"links":[["a","dest",15,1790000000000000],["relay","dest",48,1790000000000000],["a","relay",3,1790000001000000]]}');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',8);
COMMIT;
