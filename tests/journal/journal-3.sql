PRAGMA application_id = 1380735300;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE events (
            id INTEGER PRIMARY KEY AUTOINCREMENT, unix_us INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
            run TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
        );
INSERT INTO "events" VALUES(1,1790000000000000,0,'7c1d90e4','version','{"version":"0.3.0"}');
INSERT INTO "events" VALUES(2,1790000000000000,0,'7c1d90e4','settings','{"mode":"auto","solver":"auto","max_slots":null,"change_db":0.5,"min_snr_db":-10.0,"relay_backoff_db":0.0,"rates":"shannon","margin_db":0.0,"guard_us":0,"reserved_us":0,"forecast":false,"target_loss":null,"scheduler":"direct","fairness_ms":1000,"follow_demand":true,"bandwidth_hz":1000000.0,"frame_us":10000,"lead_frames":2,"time_limit_ms":1000,"stale_ms":5000,"hold_ms":10000,"lease_ms":300,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{}}');
INSERT INTO "events" VALUES(3,1790000000000000,0,'7c1d90e4','notice','{"unix_us":1790000000000000,"kind":"start","text":"the daemon started"}');
INSERT INTO "events" VALUES(4,1790000000000000,0,'7c1d90e4','report','{"type":"report","v":1,"node":"dest","links":[{"tx":"a","rx":"dest","snr":15.0},{"tx":"b","rx":"dest","snr":3.0}]}');
INSERT INTO "events" VALUES(5,1790000000000000,0,'7c1d90e4','report','{"type":"report","v":1,"node":"a","links":[],"queue":{"offered_bytes":0,"waiting_bytes":0}}');
INSERT INTO "events" VALUES(6,1790000000000000,0,'7c1d90e4','report','{"type":"report","v":1,"node":"b","links":[],"queue":{"offered_bytes":0,"waiting_bytes":0}}');
INSERT INTO "events" VALUES(7,1790000000000000,0,'7c1d90e4','report','{"type":"report","v":1,"node":"dest","links":[],"delivered":{"a":{"packets":0,"failed":0,"bytes":0},"b":{"packets":0,"failed":0,"bytes":0}}}');
INSERT INTO "events" VALUES(8,1790000000000000,0,'7c1d90e4','schedule','{"type":"schedule","v":1,"run":"7c1d90e4","seq":1,"start_frame":179000000000,"frame_us":10000,"hold_ms":10000,"slots":[{"tx":"a","relay":null,"snr_db":11.76}],"users":{"a":{"rate_bps":4000000.0,"window_bps":4000000.0},"b":{"rate_bps":0.0,"demand_bps":0.0,"window_bps":0.0}},"excluded":{},"min_rate_bps":4000000.0,"bound_bps":4000000.0,"optimal":true,"solver":"bound","bandwidth_hz":1000000.0,"until_frame":179000000030,"scheduler":"direct"}');
INSERT INTO "events" VALUES(9,1790000001000000,1000000,'7c1d90e4','report','{"type":"report","v":1,"node":"dest","links":[],"delivered":{"a":{"packets":100,"failed":0,"bytes":500000},"b":{"packets":0,"failed":0,"bytes":0}}}');
INSERT INTO "events" VALUES(10,1790000003000000,3000000,'7c1d90e4','notice','{"unix_us":1790000003000000,"kind":"trouble","text":"the daemon stood still for 2 s","trouble":"stall","began_us":1790000001000000}');
INSERT INTO "events" VALUES(11,1790000004000000,4000000,'7c1d90e4','report','{"type":"report","v":1,"node":"dest","links":[],"delivered":{"a":{"packets":200,"failed":0,"bytes":1150000},"b":{"packets":0,"failed":0,"bytes":0}}}');
INSERT INTO "events" VALUES(12,1790000004000000,4000000,'7c1d90e4','report','{"type":"report","v":1,"node":"a","links":[],"queue":{"offered_bytes":2000000,"waiting_bytes":350000,"dropped_bytes":500000,"oversize_bytes":1500},"fault":"its sink has stopped taking samples"}');
INSERT INTO "events" VALUES(13,1790000004000000,4000000,'7c1d90e4','report','{"type":"report","v":1,"node":"b","links":[],"queue":{"offered_bytes":0,"waiting_bytes":0}}');
INSERT INTO "events" VALUES(14,1790000004000000,4000000,'7c1d90e4','thinned','{"node":"a","merged":12}');
INSERT INTO "events" VALUES(15,1790000004000000,4000000,'7c1d90e4','gap','{"lost":1}');
INSERT INTO "events" VALUES(16,1790000004000000,4000000,'7c1d90e4','leave','{"type":"leave","v":1,"node":"b"}');
INSERT INTO "events" VALUES(17,1790000064000000,4000000,'7c1d90e4','notice','{"unix_us":1790000064000000,"kind":"trouble","text":"the clock of the daemon was set 1 min ahead","trouble":"clock_step","step_us":60000000}');
CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
INSERT INTO "memory" VALUES(1,'{"configured":{"mode":"auto","solver":"auto","max_slots":null,"change_db":0.5,"min_snr_db":-10.0,"relay_backoff_db":0.0,"rates":"shannon","margin_db":0.0,"guard_us":0,"reserved_us":0,"forecast":false,"target_loss":null,"scheduler":"direct","fairness_ms":1000,"follow_demand":true,"bandwidth_hz":1000000.0,"frame_us":10000,"lead_frames":2,"time_limit_ms":1000,"stale_ms":5000,"hold_ms":10000,"lease_ms":300,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{}},"overrides":{"margin_db":2.0,"weights":{"a":2.0}},"turns":[["a","direct"]],"links":[["a","dest",15.0,1790000000000000]],"leased_us":300000}');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',17);
COMMIT;
