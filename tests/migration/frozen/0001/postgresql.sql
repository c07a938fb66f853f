SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.bros_datasets (
    number bigint NOT NULL,
    id character varying(64) NOT NULL,
    summary json NOT NULL,
    created_at timestamp with time zone NOT NULL
);
CREATE SEQUENCE public.bros_datasets_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.bros_datasets_number_seq OWNED BY public.bros_datasets.number;
CREATE TABLE public.bros_evaluations (
    job_id character varying(64) NOT NULL,
    step bigint NOT NULL,
    metrics json NOT NULL
);
CREATE TABLE public.bros_hyperparameters (
    job_id character varying(64) NOT NULL,
    first_row bigint NOT NULL,
    block json NOT NULL
);
CREATE TABLE public.bros_jobs (
    number bigint NOT NULL,
    id character varying(64) NOT NULL,
    idempotency_key character varying(255),
    spec json NOT NULL,
    upload_id character varying(64),
    state character varying(16) NOT NULL,
    attempt integer NOT NULL,
    lost_leases integer NOT NULL,
    lease_expires_at timestamp with time zone,
    step bigint NOT NULL,
    total_steps bigint,
    metrics json NOT NULL,
    peak_memory_bytes bigint,
    result json,
    error text,
    error_kind character varying(32),
    error_details json,
    created_at timestamp with time zone NOT NULL,
    queued_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    CONSTRAINT ck_bros_jobs_attempts CHECK (((lost_leases >= 0) AND (lost_leases <= attempt))),
    CONSTRAINT ck_bros_jobs_error CHECK ((((state)::text = 'failed'::text) = (error IS NOT NULL))),
    CONSTRAINT ck_bros_jobs_finished CHECK ((((state)::text = ANY ((ARRAY['succeeded'::character varying, 'failed'::character varying, 'cancelled'::character varying])::text[])) = (finished_at IS NOT NULL))),
    CONSTRAINT ck_bros_jobs_lease CHECK ((((state)::text = 'running'::text) = (lease_expires_at IS NOT NULL))),
    CONSTRAINT ck_bros_jobs_result CHECK ((((state)::text = 'succeeded'::text) = (result IS NOT NULL))),
    CONSTRAINT ck_bros_jobs_state CHECK (((state)::text = ANY ((ARRAY['queued'::character varying, 'running'::character varying, 'paused'::character varying, 'succeeded'::character varying, 'failed'::character varying, 'cancelled'::character varying])::text[])))
);
CREATE SEQUENCE public.bros_jobs_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.bros_jobs_number_seq OWNED BY public.bros_jobs.number;
CREATE TABLE public.bros_logs (
    job_id character varying(64) NOT NULL,
    number bigint NOT NULL,
    attempt integer NOT NULL,
    "time" timestamp with time zone NOT NULL,
    level character varying(16) NOT NULL,
    message text NOT NULL
);
CREATE SEQUENCE public.bros_logs_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.bros_logs_number_seq OWNED BY public.bros_logs.number;
CREATE TABLE public.bros_schema_version (
    version_num character varying(32) NOT NULL
);
ALTER TABLE ONLY public.bros_datasets ALTER COLUMN number SET DEFAULT nextval('public.bros_datasets_number_seq'::regclass);
ALTER TABLE ONLY public.bros_jobs ALTER COLUMN number SET DEFAULT nextval('public.bros_jobs_number_seq'::regclass);
ALTER TABLE ONLY public.bros_logs ALTER COLUMN number SET DEFAULT nextval('public.bros_logs_number_seq'::regclass);
INSERT INTO public.bros_datasets VALUES (1, '35725638dfaf4ec6aa84e04578ab718b', '{"kind":"labelled","rows":{"train":12,"validation":12},"feature_shape":[2],"classes":["-1","[/red]"],"domains":[],"vocabulary_size":null,"tokens":{},"warnings":[]}', '2026-12-21 02:56:22.177+09');
INSERT INTO public.bros_evaluations VALUES ('1855e97cee0c4e5192b798677ab66cb1', 0, '{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}');
INSERT INTO public.bros_evaluations VALUES ('1855e97cee0c4e5192b798677ab66cb1', 1, '{"validation_loss":0.2854236744955801,"validation_accuracy":1.0,"auxiliary_norm":0.15137180580746068,"hypergradient_norm":0.0,"train_loss":0.270656555891037}');
INSERT INTO public.bros_evaluations VALUES ('1855e97cee0c4e5192b798677ab66cb1', 2, '{"validation_loss":0.21638828447340344,"validation_accuracy":1.0,"auxiliary_norm":0.20263634624790802,"hypergradient_norm":0.0007078487542457879,"train_loss":0.1427118331193924}');
INSERT INTO public.bros_evaluations VALUES ('1855e97cee0c4e5192b798677ab66cb1', 3, '{"validation_loss":0.19292419938506902,"validation_accuracy":1.0,"auxiliary_norm":0.2219138616279191,"hypergradient_norm":0.0013355958508327603,"train_loss":0.10819414258003235}');
INSERT INTO public.bros_evaluations VALUES ('1855e97cee0c4e5192b798677ab66cb1', 4, '{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998}');
INSERT INTO public.bros_evaluations VALUES ('e79c8324af8b42639cdae542bc8db02c', 0, '{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}');
INSERT INTO public.bros_hyperparameters VALUES ('1855e97cee0c4e5192b798677ab66cb1', 0, '[[0,"-1",0.5025222972278829,0.14805876843434732,"-1","=row0-0"],[1,"[/red]",0.5042648799110243,0.15368304487193046,"[/red]","=row0-1"],[2,"-1",0.5032443135140712,0.18223280050769536,"-1","=row0-2"],[3,"[/red]",0.503587715685437,0.07264402605579062,"[/red]","=row0-3"],[4,"-1",0.5021377659989733,0.05383588014534249,"-1","=row0-4"],[5,"[/red]",0.5032396445246439,0.20424258617531943,"[/red]","=row0-5"],[6,"-1",0.5037899592989791,0.08385600258347359,"-1","=row0-6"],[7,"[/red]",0.5022627142391428,0.3577830557769596,"[/red]","=row0-7"],[8,"-1",0.5028308560337638,0.11347145743772138,"-1","=row0-8"],[9,"[/red]",0.5031283757803592,0.08184964205475646,"[/red]","=row0-9"],[10,"-1",0.5026518565611324,0.35702888282665207,"-1","=row0-10"],[11,"[/red]",0.5030767980954574,0.16746559177098885,"[/red]","=row0-11"]]');
INSERT INTO public.bros_jobs VALUES (1, '1855e97cee0c4e5192b798677ab66cb1', 'a63394dde7f748d68220f4ddfe20235a', '{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":0.3,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":5.0,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"35725638dfaf4ec6aa84e04578ab718b","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}', '35725638dfaf4ec6aa84e04578ab718b', 'succeeded', 1, 0, NULL, 4, 4, '{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998}', 270024704, '{"metrics":{"validation_loss":0.18738980601602484,"validation_accuracy":1.0,"auxiliary_norm":0.22659131171039443,"hypergradient_norm":0.0018847995670512319,"train_loss":0.0968182310461998},"peak_memory_bytes":270024704,"peak_memory_source":"process_rss","device":"cpu","seconds":0.40862325800026156,"warnings":[],"versions":{"bros":"0.1.0","python":"3.11.7","torch":"2.13.0+cpu","numpy":"2.4.6"},"hyperparameter_columns":["index","label","weight","suspicion","suggested_label","id"],"hyperparameter_rows":12,"artifacts":[{"name":"model.safetensors","size_bytes":1800}]}', NULL, NULL, NULL, '2026-12-21 02:56:22.358+09', '2026-12-21 02:56:22.358+09', '2026-12-21 02:56:22.486+09', '2026-12-21 02:56:31.551+09');
INSERT INTO public.bros_jobs VALUES (2, 'e79c8324af8b42639cdae542bc8db02c', 'd10bf8a45e7941bea0a8816d20da3315', '{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":1000000000000.0,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":null,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"35725638dfaf4ec6aa84e04578ab718b","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}', '35725638dfaf4ec6aa84e04578ab718b', 'failed', 1, 0, NULL, 0, 4, '{"validation_loss":0.5413130608102734,"validation_accuracy":0.9166666666666666,"auxiliary_norm":0.0,"hypergradient_norm":0.0}', 266326016, NULL, 'Diverged at step 1: the lower variable (Y) reached a norm of 7.57e+11. Lower stepsizes.lower.', 'divergence', '{"step":1,"variable":"lower"}', '2026-12-21 02:56:31.622+09', '2026-12-21 02:56:31.622+09', '2026-12-21 02:56:31.763+09', '2026-12-21 02:56:40.993+09');
INSERT INTO public.bros_jobs VALUES (3, '267db309508149a3b737b5ce935414cf', '0efb836f19934e0ab4bb7271dfe5c8d4', '{"solver":"bros","rank_ratio":0.25,"min_rank":8,"projector":"haar","stepsizes":{"upper":0.2,"lower":0.3,"auxiliary":0.1,"average":0.08},"schedule":{"upper":"cosine","lower":"cosine","auxiliary":"cosine","warmup_steps":0},"optimizer":{"lower":"sgd","auxiliary":"sgd","momentum":0.9,"second_moment":0.99,"state":"full","refresh_every":20},"upper_step":"normalized","weight_decay":0.0005,"damping":0.05,"clip":5.0,"auxiliary_bound":null,"hvp":"exact","recompute":true,"keep_activations":0.65,"precision":"full","steps":4,"eval_every":1,"seed":42,"penalty":null,"fdehbo":null,"zofo":null,"doremi":null,"task":"data_cleaning","dataset":{"id":"35725638dfaf4ec6aa84e04578ab718b","label_noise":0.0,"noise_kind":"uniform","train_size":null,"validation_size":null},"model":{"name":"logistic","preset":"small","width":null,"depth":null,"heads":null,"mlp_width":null,"patch_size":null,"stem_stride":null,"sequence_length":null,"dropout":null,"options":null},"batch_size":128,"micro_batch_size":null,"device":"cpu","refit":null,"augmentation":null,"early_stopping":null,"mixture":null,"representation":null,"task_options":null}', '35725638dfaf4ec6aa84e04578ab718b', 'queued', 0, 0, NULL, 0, NULL, '{}', NULL, NULL, NULL, NULL, NULL, '2026-12-21 02:56:48.961+09', '2026-12-21 02:56:48.961+09', NULL, NULL);
INSERT INTO public.bros_logs VALUES ('1855e97cee0c4e5192b798677ab66cb1', 1, 1, '2026-12-21 02:56:22.508+09', 'info', 'Started on node, process 1.');
INSERT INTO public.bros_logs VALUES ('1855e97cee0c4e5192b798677ab66cb1', 2, 1, '2026-12-21 02:56:31.216+09', 'info', 'Running data_cleaning with bros on cpu');
INSERT INTO public.bros_logs VALUES ('1855e97cee0c4e5192b798677ab66cb1', 3, 1, '2026-12-21 02:56:31.552+09', 'info', 'Succeeded.');
INSERT INTO public.bros_logs VALUES ('e79c8324af8b42639cdae542bc8db02c', 4, 1, '2026-12-21 02:56:31.765+09', 'info', 'Started on node, process 1.');
INSERT INTO public.bros_logs VALUES ('e79c8324af8b42639cdae542bc8db02c', 5, 1, '2026-12-21 02:56:40.684+09', 'info', 'Running data_cleaning with bros on cpu');
INSERT INTO public.bros_logs VALUES ('e79c8324af8b42639cdae542bc8db02c', 6, 1, '2026-12-21 02:56:40.997+09', 'error', 'Diverged at step 1: the lower variable (Y) reached a norm of 7.57e+11. Lower stepsizes.lower.');
INSERT INTO public.bros_schema_version VALUES ('0001');
SELECT pg_catalog.setval('public.bros_datasets_number_seq', 1, true);
SELECT pg_catalog.setval('public.bros_jobs_number_seq', 3, true);
SELECT pg_catalog.setval('public.bros_logs_number_seq', 6, true);
ALTER TABLE ONLY public.bros_schema_version
    ADD CONSTRAINT bros_schema_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.bros_datasets
    ADD CONSTRAINT pk_bros_datasets PRIMARY KEY (number);
ALTER TABLE ONLY public.bros_evaluations
    ADD CONSTRAINT pk_bros_evaluations PRIMARY KEY (job_id, step);
ALTER TABLE ONLY public.bros_hyperparameters
    ADD CONSTRAINT pk_bros_hyperparameters PRIMARY KEY (job_id, first_row);
ALTER TABLE ONLY public.bros_jobs
    ADD CONSTRAINT pk_bros_jobs PRIMARY KEY (number);
ALTER TABLE ONLY public.bros_logs
    ADD CONSTRAINT pk_bros_logs PRIMARY KEY (number);
ALTER TABLE ONLY public.bros_datasets
    ADD CONSTRAINT uq_bros_datasets_id UNIQUE (id);
ALTER TABLE ONLY public.bros_jobs
    ADD CONSTRAINT uq_bros_jobs_id UNIQUE (id);
ALTER TABLE ONLY public.bros_jobs
    ADD CONSTRAINT uq_bros_jobs_idempotency_key UNIQUE (idempotency_key);
CREATE INDEX ix_bros_jobs_state_finished_at ON public.bros_jobs USING btree (state, finished_at);
CREATE INDEX ix_bros_jobs_state_number ON public.bros_jobs USING btree (state, number);
CREATE INDEX ix_bros_jobs_upload_id ON public.bros_jobs USING btree (upload_id);
CREATE INDEX ix_bros_logs_job_id_number ON public.bros_logs USING btree (job_id, number);
ALTER TABLE ONLY public.bros_evaluations
    ADD CONSTRAINT fk_bros_evaluations_job_id FOREIGN KEY (job_id) REFERENCES public.bros_jobs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bros_hyperparameters
    ADD CONSTRAINT fk_bros_hyperparameters_job_id FOREIGN KEY (job_id) REFERENCES public.bros_jobs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bros_jobs
    ADD CONSTRAINT fk_bros_jobs_upload_id FOREIGN KEY (upload_id) REFERENCES public.bros_datasets(id);
ALTER TABLE ONLY public.bros_logs
    ADD CONSTRAINT fk_bros_logs_job_id FOREIGN KEY (job_id) REFERENCES public.bros_jobs(id) ON DELETE CASCADE;