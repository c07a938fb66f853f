BEGIN TRANSACTION;
CREATE TABLE bros_checkpoints (
	job_id VARCHAR(64) NOT NULL, 
	step BIGINT NOT NULL, 
	phase INTEGER NOT NULL, 
	attempt INTEGER NOT NULL, 
	validation_loss DOUBLE, 
	size_bytes BIGINT NOT NULL, 
	CONSTRAINT pk_bros_checkpoints PRIMARY KEY (job_id, step), 
	CONSTRAINT fk_bros_checkpoints_job_id FOREIGN KEY(job_id) REFERENCES bros_jobs (id) ON DELETE CASCADE
);
INSERT INTO "bros_checkpoints" VALUES('e60c067b622b4f38b694545d5faa4ecb',4,0,1,1.87389806016024840218e-01,4677);
CREATE TABLE bros_datasets (
	number INTEGER NOT NULL, 
	id VARCHAR(64) NOT NULL, 
	summary JSON NOT NULL, 
	created_at DATETIME NOT NULL, 
	CONSTRAINT pk_bros_datasets PRIMARY KEY (number), 
	CONSTRAINT uq_bros_datasets_id UNIQUE (id)
);
INSERT INTO "bros_datasets" VALUES(1,'f62a975c0b6d4558960788fcb72134e2','{"kind":"labelled","rows":{"train":12,"validation":12},"feature_shape":[2],"classes":["-1","[/red]"],"domains":[],"vocabulary_size":null,"tokens":{},"warnings":[]}','2026-12-20 18:12:59.387000');
CREATE TABLE bros_evaluations (
	job_id VARCHAR(64) NOT NULL, 
	step BIGINT NOT NULL, 
	metrics JSON NOT NULL, position BIGINT DEFAULT '0' NOT NULL, 
	CONSTRAINT pk_bros_evaluations PRIMARY KEY (job_id, step), 
	CONSTRAINT fk_bros_evaluations_job_id FOREIGN KEY(job_id) REFERENCES bros_jobs (id) ON DELETE CASCADE
);
INSERT INTO "bros_evaluations" VALUES('e60c067b622b4f38b694545d5faa4ecb',0,'{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}',0);
INSERT INTO "bros_evaluations" VALUES('e60c067b622b4f38b694545d5faa4ecb',1,'{"validation_loss":0.2854236744955801,"validation_accuracy":1.0,"auxiliary_norm":0.15137180580746068,"hypergradient_norm":0.0,"train_loss":0.270656555891037}',1);
INSERT INTO "bros_evaluations" VALUES('e60c067b622b4f38b694545d5faa4ecb',2,'{"validation_loss":0.21638828447340344,"validation_accuracy":1.0,"auxiliary_norm":0.20263634624790802,"hypergradient_norm":0.0007078487542457879,"train_loss":0.1427118331193924}',2);
INSERT INTO "bros_evaluations" VALUES('e60c067b622b4f38b694545d5faa4ecb',3,'{"validation_loss":0.19292419938506902,"validation_accuracy":1.0,"auxiliary_norm":0.2219138616279191,"hypergradient_norm":0.0013355958508327603,"train_loss":0.10819414258003235}',3);
INSERT INTO "bros_evaluations" VALUES('e60c067b622b4f38b694545d5faa4ecb',4,'{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998}',4);
INSERT INTO "bros_evaluations" VALUES('014f837e1cef48c48b54237609fc497a',0,'{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}',0);
CREATE TABLE bros_garbage (
	path VARCHAR(255) NOT NULL, 
	CONSTRAINT pk_bros_garbage PRIMARY KEY (path)
);
CREATE TABLE bros_hyperparameters (
	job_id VARCHAR(64) NOT NULL, 
	first_row BIGINT NOT NULL, 
	block JSON NOT NULL, 
	CONSTRAINT pk_bros_hyperparameters PRIMARY KEY (job_id, first_row), 
	CONSTRAINT fk_bros_hyperparameters_job_id FOREIGN KEY(job_id) REFERENCES bros_jobs (id) ON DELETE CASCADE
);
INSERT INTO "bros_hyperparameters" VALUES('e60c067b622b4f38b694545d5faa4ecb',0,'[[0,"-1",0.5025222972278829,0.14805876843434732,"-1","=row0-0"],[1,"[/red]",0.5042648799110243,0.15368304487193046,"[/red]","=row0-1"],[2,"-1",0.5032443135140712,0.18223280050769536,"-1","=row0-2"],[3,"[/red]",0.503587715685437,0.07264402605579062,"[/red]","=row0-3"],[4,"-1",0.5021377659989733,0.05383588014534249,"-1","=row0-4"],[5,"[/red]",0.5032396445246439,0.20424258617531943,"[/red]","=row0-5"],[6,"-1",0.5037899592989791,0.08385600258347359,"-1","=row0-6"],[7,"[/red]",0.5022627142391428,0.3577830557769596,"[/red]","=row0-7"],[8,"-1",0.5028308560337638,0.11347145743772138,"-1","=row0-8"],[9,"[/red]",0.5031283757803592,0.08184964205475646,"[/red]","=row0-9"],[10,"-1",0.5026518565611324,0.35702888282665207,"-1","=row0-10"],[11,"[/red]",0.5030767980954574,0.16746559177098885,"[/red]","=row0-11"]]');
CREATE TABLE bros_jobs (
	number INTEGER NOT NULL, 
	id VARCHAR(64) NOT NULL, 
	idempotency_key VARCHAR(255), 
	spec JSON NOT NULL, 
	upload_id VARCHAR(64), 
	state VARCHAR(16) NOT NULL, 
	attempt INTEGER NOT NULL, 
	lost_leases INTEGER NOT NULL, 
	lease_expires_at DATETIME, 
	step BIGINT NOT NULL, 
	total_steps BIGINT, 
	metrics JSON NOT NULL, 
	peak_memory_bytes BIGINT, 
	result JSON, 
	error TEXT, 
	error_kind VARCHAR(32), 
	error_details JSON, 
	created_at DATETIME NOT NULL, 
	queued_at DATETIME NOT NULL, 
	started_at DATETIME, 
	finished_at DATETIME, queue VARCHAR(8) DEFAULT 'any' NOT NULL, devices INTEGER DEFAULT '1' NOT NULL, priority INTEGER DEFAULT '0' NOT NULL, pausing BOOLEAN DEFAULT '0' NOT NULL, seconds_used DOUBLE DEFAULT '0' NOT NULL, 
	CONSTRAINT pk_bros_jobs PRIMARY KEY (number), 
	CONSTRAINT uq_bros_jobs_id UNIQUE (id), 
	CONSTRAINT uq_bros_jobs_idempotency_key UNIQUE (idempotency_key), 
	CONSTRAINT fk_bros_jobs_upload_id FOREIGN KEY(upload_id) REFERENCES bros_datasets (id), 
	CONSTRAINT ck_bros_jobs_state CHECK (state IN ('queued', 'running', 'paused', 'succeeded', 'failed', 'cancelled')), 
	CONSTRAINT ck_bros_jobs_lease CHECK ((state = 'running') = (lease_expires_at IS NOT NULL)), 
	CONSTRAINT ck_bros_jobs_result CHECK ((state = 'succeeded') = (result IS NOT NULL)), 
	CONSTRAINT ck_bros_jobs_error CHECK ((state = 'failed') = (error IS NOT NULL)), 
	CONSTRAINT ck_bros_jobs_finished CHECK ((state IN ('succeeded', 'failed', 'cancelled')) = (finished_at IS NOT NULL)), 
	CONSTRAINT ck_bros_jobs_attempts CHECK (lost_leases BETWEEN 0 AND attempt)
);
INSERT INTO "bros_jobs" VALUES(1,'e60c067b622b4f38b694545d5faa4ecb','33e40ed386e84d659c5ffe00c37c25a7','{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":0.3,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":5.0,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"f62a975c0b6d4558960788fcb72134e2","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","devices":1,"priority":0,"time_limit_seconds":null,"refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}','f62a975c0b6d4558960788fcb72134e2','succeeded',1,0,NULL,4,4,'{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998}',270540800,'{"metrics":{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998},"peak_memory_bytes":270540800,"peak_memory_source":"process_rss","device":"cpu","seconds":0.8756113939998613,"warnings":[],"versions":{"bros":"0.1.0","python":"3.11.7","torch":"2.13.0+cpu","numpy":"2.4.6"},"hyperparameter_columns":["index","label","weight","suspicion","suggested_label","id"],"hyperparameter_rows":12,"artifacts":[{"name":"model.safetensors","size_bytes":1856}]}',NULL,NULL,NULL,'2026-12-20 18:12:59.756000','2026-12-20 18:12:59.756000','2026-12-20 18:12:59.954000','2026-12-20 18:13:10.971000','cpu',1,0,0,1.09373432880001928422e+01);
INSERT INTO "bros_jobs" VALUES(2,'014f837e1cef48c48b54237609fc497a','6d6a9b0ef060466e8bb6fc1dd77100f0','{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":1000000000000.0,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":null,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"f62a975c0b6d4558960788fcb72134e2","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","devices":1,"priority":0,"time_limit_seconds":null,"refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}','f62a975c0b6d4558960788fcb72134e2','failed',1,0,NULL,0,4,'{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}',266727424,NULL,'Diverged at step 1: the lower variable (Y) reached a norm of 7.57e+11. Lower stepsizes.lower.','divergence','{"step":1,"variable":"lower"}','2026-12-20 18:13:11.087000','2026-12-20 18:13:11.087000','2026-12-20 18:13:11.246000','2026-12-20 18:13:21.392000','cpu',1,0,0,1.00905468279997876377e+01);
INSERT INTO "bros_jobs" VALUES(3,'cef43031bc3544e88f64b7de567509e8','bec641c7f263476e8092430b36de3459','{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":0.3,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":5.0,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"f62a975c0b6d4558960788fcb72134e2","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","devices":1,"priority":0,"time_limit_seconds":null,"refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}','f62a975c0b6d4558960788fcb72134e2','queued',0,0,NULL,0,NULL,'{}',NULL,NULL,NULL,NULL,NULL,'2026-12-20 18:13:30.941000','2026-12-20 18:13:30.941000',NULL,NULL,'cpu',1,0,0,0.0);
CREATE TABLE bros_keys (
	id VARCHAR(64) NOT NULL, 
	name TEXT NOT NULL, 
	role VARCHAR(16) NOT NULL, 
	digest VARCHAR(64) NOT NULL, 
	created_at DATETIME NOT NULL, 
	revoked_at DATETIME, 
	CONSTRAINT pk_bros_keys PRIMARY KEY (id), 
	CONSTRAINT uq_bros_keys_digest UNIQUE (digest)
);
CREATE TABLE bros_logs (
	job_id VARCHAR(64) NOT NULL, 
	number INTEGER NOT NULL, 
	attempt INTEGER NOT NULL, 
	time DATETIME NOT NULL, 
	level VARCHAR(16) NOT NULL, 
	message TEXT NOT NULL, 
	CONSTRAINT pk_bros_logs PRIMARY KEY (number), 
	CONSTRAINT fk_bros_logs_job_id FOREIGN KEY(job_id) REFERENCES bros_jobs (id) ON DELETE CASCADE
);
INSERT INTO "bros_logs" VALUES('e60c067b622b4f38b694545d5faa4ecb',1,1,'2026-12-20 18:12:59.974000','info','Started on node, process 22846.');
INSERT INTO "bros_logs" VALUES('e60c067b622b4f38b694545d5faa4ecb',2,1,'2026-12-20 18:13:09.874000','info','Running data_cleaning with bros on cpu');
INSERT INTO "bros_logs" VALUES('e60c067b622b4f38b694545d5faa4ecb',3,1,'2026-12-20 18:13:10.973000','info','Succeeded.');
INSERT INTO "bros_logs" VALUES('014f837e1cef48c48b54237609fc497a',4,1,'2026-12-20 18:13:11.251000','info','Started on node, process 22846.');
INSERT INTO "bros_logs" VALUES('014f837e1cef48c48b54237609fc497a',5,1,'2026-12-20 18:13:21.023000','info','Running data_cleaning with bros on cpu');
INSERT INTO "bros_logs" VALUES('014f837e1cef48c48b54237609fc497a',6,1,'2026-12-20 18:13:21.400000','error','Diverged at step 1: the lower variable (Y) reached a norm of 7.57e+11. Lower stepsizes.lower.');
CREATE TABLE bros_schema_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT bros_schema_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "bros_schema_version" VALUES('0002');
CREATE TABLE bros_tallies (
	state VARCHAR(16) NOT NULL, 
	error_kind VARCHAR(32) NOT NULL, 
	stored BIGINT NOT NULL, 
	total BIGINT NOT NULL, 
	CONSTRAINT pk_bros_tallies PRIMARY KEY (state, error_kind)
);
INSERT INTO "bros_tallies" VALUES('succeeded','',1,1);
INSERT INTO "bros_tallies" VALUES('failed','divergence',1,1);
CREATE TABLE bros_workers (
	id VARCHAR(64) NOT NULL, 
	name TEXT NOT NULL, 
	queues JSON NOT NULL, 
	gpus INTEGER NOT NULL, 
	slots INTEGER NOT NULL, 
	busy INTEGER NOT NULL, 
	free_gpus INTEGER NOT NULL, 
	expires_at DATETIME NOT NULL, 
	CONSTRAINT pk_bros_workers PRIMARY KEY (id)
);
CREATE INDEX ix_bros_jobs_upload_id ON bros_jobs (upload_id);
CREATE INDEX ix_bros_jobs_state_number ON bros_jobs (state, number);
CREATE INDEX ix_bros_jobs_state_finished_at ON bros_jobs (state, finished_at);
CREATE INDEX ix_bros_logs_job_id_number ON bros_logs (job_id, number);
CREATE INDEX ix_bros_jobs_turn ON bros_jobs (state, priority DESC, number);
CREATE INDEX ix_bros_evaluations_job_id_position ON bros_evaluations (job_id, position);
COMMIT;