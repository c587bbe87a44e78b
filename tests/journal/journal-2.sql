PRAGMA application_id = 1380735300;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE events (
            id INTEGER PRIMARY KEY AUTOINCREMENT, unix_us INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
            run TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL
        );
INSERT INTO "events" VALUES(1,1790000000000000,0,'5be0a7c3','version','{"version":"0.2.0"}');
INSERT INTO "events" VALUES(2,1790000000000000,0,'5be0a7c3','settings','{"mode":"hybrid","solver":"auto","max_slots":null,"change_db":0.5,"min_snr_db":-10.0,"relay_backoff_db":30.0,"rates":{"rows":[{"name":"slow","snr_db":5.0,"bits_per_hz":1.0},{"name":"fast","snr_db":15.0,"bits_per_hz":4.0}],"name":"own"},"margin_db":1.0,"guard_us":100,"reserved_us":1000,"forecast":false,"target_loss":null,"bandwidth_hz":10000000.0,"frame_us":10000,"lead_frames":2,"time_limit_ms":1000,"stale_ms":5000,"hold_ms":10000,"lease_ms":300,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{"b":{"tx_power_dbm":null,"noise_dbm":null,"weight":4.0}}}');
INSERT INTO "events" VALUES(3,1790000000000000,0,'5be0a7c3','notice','{"unix_us":1790000000000000,"kind":"start","text":"relayd 0.2.0 has started"}');
INSERT INTO "events" VALUES(4,1790000000000000,0,'5be0a7c3','report','{"type":"report","v":1,"node":"dest","links":[{"tx":"a","rx":"dest","snr_db":-20.0},{"tx":"b","rx":"dest","snr_db":20.0},{"tx":"relay","rx":"dest","snr_db":20.0}],"seq":1,"following":0,"sent_us":1790000000000000,"late_frames":0}');
INSERT INTO "events" VALUES(5,1790000000000000,0,'5be0a7c3','report','{"type":"report","v":1,"node":"relay","links":[{"tx":"a","rx":"relay","snr_db":10.0},{"tx":"b","rx":"relay","snr_db":0.0},{"tx":"c","rx":"relay","snr_db":-30.0},{"tx":"relay","rx":"relay","snr_db":10.0}]}');
INSERT INTO "events" VALUES(6,1790000000000000,0,'5be0a7c3','notice','{"unix_us":1790000000000000,"kind":"join","text":"a has joined","node":"a"}');
INSERT INTO "events" VALUES(7,1790000000000000,0,'5be0a7c3','notice','{"unix_us":1790000000000000,"kind":"join","text":"b has joined","node":"b"}');
INSERT INTO "events" VALUES(8,1790000000000000,0,'5be0a7c3','schedule','{"type":"schedule","v":1,"run":"5be0a7c3","seq":1,"start_frame":179000000002,"frame_us":10000,"hold_ms":10000,"slots":[{"tx":"a","relay":null,"snr_db":10.0,"mcs":"slow"},{"tx":null,"relay":{"user":"a","action":"df","power_db":-6.5}},{"tx":"b","relay":null,"snr_db":20.0,"mcs":"fast"}],"users":{"a":{"rate_bps":2900000.0},"b":{"rate_bps":11600000.0,"weight":4.0}},"excluded":{"c":"reaches no row of the table"},"min_rate_bps":2900000.0,"bound_bps":2900000.0,"optimal":true,"solver":"bound","bandwidth_hz":10000000.0,"guard_us":100,"reserved_us":1000,"until_frame":179000000030}');
INSERT INTO "events" VALUES(9,1790000001000000,1000000,'5be0a7c3','notice','{"unix_us":1790000001000000,"kind":"mark","text":"=first try"}');
INSERT INTO "events" VALUES(10,1790000001000000,1000000,'5be0a7c3','report','{"type":"report","v":1,"node":"dest","links":[],"sent_us":1790000001000000,"delivered":{"a":{"packets":100,"failed":0,"bytes":362500,"snr_db":9.5},"b":{"packets":100,"failed":50,"bytes":725000}}}');
INSERT INTO "events" VALUES(11,1790000002000000,2000000,'5be0a7c3','report','{"type":"report","v":1,"node":"dest","links":[],"sent_us":1790000002000000,"delivered":{"a":{"packets":200,"failed":0,"bytes":725000,"snr_db":9.5},"b":{"packets":200,"failed":100,"bytes":1450000}}}');
INSERT INTO "events" VALUES(12,1790000002000000,2000000,'5be0a7c3','notice','{"unix_us":1790000002000000,"kind":"trouble","text":"b gets 50% of the 11.6 Mb/s that it is promised","node":"b","trouble":"delivery"}');
INSERT INTO "events" VALUES(13,1790000002000000,2000000,'5be0a7c3','thinned','{"node":"a","merged":12}');
INSERT INTO "events" VALUES(14,1790000002000000,2000000,'5be0a7c3','gap','{"lost":1}');
INSERT INTO "events" VALUES(15,1790000003000000,3000000,'5be0a7c3','report','{"type":"report","v":1,"node":"dest","links":[],"sent_us":1790000003000000,"delivered":{"a":{"packets":300,"failed":0,"bytes":1087500,"snr_db":9.5},"b":{"packets":300,"failed":150,"bytes":2175000}}}');
INSERT INTO "events" VALUES(16,1790000003000000,3000000,'5be0a7c3','leave','{"type":"leave","v":1,"node":"c"}');
CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
INSERT INTO "memory" VALUES(1,'{"configured":{"mode":"hybrid","solver":"auto","max_slots":null,"change_db":0.5,"min_snr_db":-10.0,"relay_backoff_db":30.0,"rates":{"rows":[{"name":"slow","snr_db":5.0,"bits_per_hz":1.0},{"name":"fast","snr_db":15.0,"bits_per_hz":4.0}],"name":"own"},"margin_db":1.0,"guard_us":100,"reserved_us":1000,"forecast":false,"target_loss":null,"bandwidth_hz":10000000.0,"frame_us":10000,"lead_frames":2,"time_limit_ms":1000,"stale_ms":5000,"hold_ms":10000,"lease_ms":300,"tx_power_dbm":0.0,"noise_dbm":-100.0,"nodes":{"b":{"tx_power_dbm":null,"noise_dbm":null,"weight":4.0}}},"overrides":{"margin_db":2.0,"weights":{"a":2.0}},"turns":[["a","df"],["b","direct"]],"links":[["b","dest",100.0,1790000000000000]],"leased_us":300000}');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',16);
COMMIT;
