--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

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

--
-- Name: cells; Type: TABLE; Schema: public; Owner: -
--

CREATE UNLOGGED TABLE public.cells (
    digest bytea NOT NULL,
    until bigint NOT NULL,
    used bigint NOT NULL
);
ALTER TABLE ONLY public.cells ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: evaluations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.evaluations (
    digest bytea NOT NULL,
    key bigint NOT NULL,
    used bigint NOT NULL
);
ALTER TABLE ONLY public.evaluations ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: facts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.facts (
    key text NOT NULL,
    value json
);


--
-- Name: files; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.files (
    file bigint NOT NULL,
    id text,
    parts bigint
);


--
-- Name: files_file_seq; Type: SEQUENCE; Schema: public; Owner: -
--

CREATE SEQUENCE public.files_file_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: files_file_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: -
--

ALTER SEQUENCE public.files_file_seq OWNED BY public.files.file;


--
-- Name: hushcount_shuffler; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.hushcount_shuffler (
    version integer NOT NULL
);


--
-- Name: leases; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.leases (
    job text NOT NULL,
    holder text NOT NULL,
    until timestamp with time zone NOT NULL
);


--
-- Name: members; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.members (
    digest bytea NOT NULL,
    masked_slot bigint NOT NULL
);
ALTER TABLE ONLY public.members ALTER COLUMN digest SET STATISTICS 0;
ALTER TABLE ONLY public.members ALTER COLUMN masked_slot SET STATISTICS 0;


--
-- Name: oprf_keys; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.oprf_keys (
    id bigint NOT NULL,
    task text NOT NULL,
    pool bigint,
    since bigint NOT NULL,
    public text NOT NULL
);


--
-- Name: oprf_keys_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

CREATE SEQUENCE public.oprf_keys_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: oprf_keys_id_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: -
--

ALTER SEQUENCE public.oprf_keys_id_seq OWNED BY public.oprf_keys.id;


--
-- Name: oprf_secrets; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.oprf_secrets (
    public text NOT NULL,
    secret bytea NOT NULL
);
ALTER TABLE ONLY public.oprf_secrets ALTER COLUMN secret SET STATISTICS 0;


--
-- Name: outbox; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.outbox (
    id text NOT NULL,
    task text NOT NULL,
    records bigint NOT NULL,
    last_window bigint NOT NULL
);


--
-- Name: parts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.parts (
    file bigint NOT NULL,
    number bigint NOT NULL,
    content bytea
);
ALTER TABLE ONLY public.parts ALTER COLUMN content SET STATISTICS 0;
ALTER TABLE ONLY public.parts ALTER COLUMN content SET STORAGE EXTERNAL;


--
-- Name: quotas; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.quotas (
    digest bytea NOT NULL,
    until bigint NOT NULL,
    used bigint NOT NULL
);
ALTER TABLE ONLY public.quotas ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: reports; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.reports (
    digest bytea NOT NULL,
    slot bigint NOT NULL,
    report bytea NOT NULL
);
ALTER TABLE ONLY public.reports ALTER COLUMN digest SET STATISTICS 0;
ALTER TABLE ONLY public.reports ALTER COLUMN report SET STATISTICS 0;
ALTER TABLE ONLY public.reports ALTER COLUMN report SET STORAGE EXTERNAL;


--
-- Name: seen; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.seen (
    digest bytea NOT NULL,
    day bigint NOT NULL
);
ALTER TABLE ONLY public.seen ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: tasks; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.tasks (
    "position" bigint NOT NULL,
    id text NOT NULL,
    document text NOT NULL,
    start bigint
);


--
-- Name: tasks_position_seq; Type: SEQUENCE; Schema: public; Owner: -
--

CREATE SEQUENCE public.tasks_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: tasks_position_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: -
--

ALTER SEQUENCE public.tasks_position_seq OWNED BY public.tasks."position";


--
-- Name: turns; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.turns (
    digest bytea NOT NULL,
    name text NOT NULL,
    "window" bigint NOT NULL,
    every bigint NOT NULL
);
ALTER TABLE ONLY public.turns ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: waiting; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.waiting (
    slot bigint NOT NULL,
    task text NOT NULL,
    "window" bigint NOT NULL,
    pool bigint NOT NULL,
    reports bigint NOT NULL,
    clients bigint NOT NULL
)
WITH (fillfactor='20');


--
-- Name: waiting_slot_seq; Type: SEQUENCE; Schema: public; Owner: -
--

CREATE SEQUENCE public.waiting_slot_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: waiting_slot_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: -
--

ALTER SEQUENCE public.waiting_slot_seq OWNED BY public.waiting.slot;


--
-- Name: files file; Type: DEFAULT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.files ALTER COLUMN file SET DEFAULT nextval('public.files_file_seq'::regclass);


--
-- Name: oprf_keys id; Type: DEFAULT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.oprf_keys ALTER COLUMN id SET DEFAULT nextval('public.oprf_keys_id_seq'::regclass);


--
-- Name: tasks position; Type: DEFAULT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tasks ALTER COLUMN "position" SET DEFAULT nextval('public.tasks_position_seq'::regclass);


--
-- Name: waiting slot; Type: DEFAULT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.waiting ALTER COLUMN slot SET DEFAULT nextval('public.waiting_slot_seq'::regclass);


--
-- Data for Name: cells; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: evaluations; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.evaluations VALUES ('\x8806cfe497b8e4a2c9f8a1c154c30c4f', 2, 1);
INSERT INTO public.evaluations VALUES ('\xdf9c6daad96407fe6aaa81ee51ca9b82', 2, 1);
INSERT INTO public.evaluations VALUES ('\x73cd0d0dbc35dada6ab0cf177184713c', 2, 1);
INSERT INTO public.evaluations VALUES ('\x83c10924311a8c1ea9dd14f4b7c102be', 2, 1);
INSERT INTO public.evaluations VALUES ('\x436801201f2bdbb621c08bf1a2d8a3e4', 2, 1);


--
-- Data for Name: facts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.facts VALUES ('secret', '"1dd81303b5d46dad3688bd942a32b75fcdfdb1f1043c19eeed00c3188fc34d1f"');
INSERT INTO public.facts VALUES ('database', '"f43414228bc8ba3e31bf5ea176e726bf"');
INSERT INTO public.facts VALUES ('terms', '"[1, {\"tasks\": [\"b155b2fee2d4b3c7b54780477bae685d31926c1324b85f0a4a34897d0f5719f3\"], \"epsilon_cap\": null, \"expire_days\": 7, \"enrolments_per_address\": 500, \"enrolments_per_window\": 100000, \"audience\": \"hushcount\", \"issuer\": null, \"open_enrolment\": true, \"client_secret_file\": [\"9b1de37de52577b0b52a7669435fbdfe\"], \"client_public_key_file\": [], \"enrolment_secret_file\": [\"608ef6d6731d095796ddcbb0e521a22b\"], \"analyzer_token_file\": [\"2758d9c33ae9818407e32c9acadc3a14\"], \"selector_token_file\": [\"148c30dd64ab3d83396b8657c68ee019\"], \"client_jwks_url\": \"67ccac110d85a6736257ea15c55482d4\"}]"');
INSERT INTO public.facts VALUES ('closed_until', '1700000100');
INSERT INTO public.facts VALUES ('cut notes', '"[[17000000, 17000000]]"');
INSERT INTO public.facts VALUES ('cut notes/discovery', '"[[17000000, 17000000]]"');
INSERT INTO public.facts VALUES ('removals', '3');
INSERT INTO public.facts VALUES ('undelivered 4d7e98b248cc929e743b51ca73d3d0f8a9c8dcfdc96ac0707d1334ad4cc1c966', '"analyzer (unreachable)"');
INSERT INTO public.facts VALUES ('undelivered 9da38860d09f336cafd570b137b4d31083eb0ee5f1abc741cd9e16cc59746db6', '"selector (unreachable)"');
INSERT INTO public.facts VALUES ('erased', '"[1700000100, 3]"');
INSERT INTO public.facts VALUES ('erased_day', '19675');
INSERT INTO public.facts VALUES ('spent', '47.99999999843201');
INSERT INTO public.facts VALUES ('local', '15.999999998432006');
INSERT INTO public.facts VALUES ('paid 100 0 1', '"[17000001, [\"ae67d562c058459c09b909f3e8859c51b7a9e0e3306cb2b3e42805109433699c\", \"b155b2fee2d4b3c7b54780477bae685d31926c1324b85f0a4a34897d0f5719f3\"]]"');
INSERT INTO public.facts VALUES ('windows', '2');
INSERT INTO public.facts VALUES ('opened', '1700000100');


--
-- Data for Name: files; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.files VALUES (1, '4d7e98b248cc929e743b51ca73d3d0f8a9c8dcfdc96ac0707d1334ad4cc1c966', 1);
INSERT INTO public.files VALUES (2, '9da38860d09f336cafd570b137b4d31083eb0ee5f1abc741cd9e16cc59746db6', 1);


--
-- Data for Name: hushcount_shuffler; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.hushcount_shuffler VALUES (1);


--
-- Data for Name: leases; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: members; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.members VALUES ('\xfa3db6613f4a0864cdb6220783d34458', -4891987653338719869);
INSERT INTO public.members VALUES ('\xb41a24fc037c42fe5274c37a005a90db', -704397104936021426);
INSERT INTO public.members VALUES ('\x62b87b3b830b95cfcbe0ab5eb1c1e551', 9210990223135357411);
INSERT INTO public.members VALUES ('\x21189e08e775ea44ae1591f6398d1240', -3479104583034084624);
INSERT INTO public.members VALUES ('\xf15f62949e67e67e3c2c728a9c05e3a2', 7243248208608425225);
INSERT INTO public.members VALUES ('\xf126a474bdc04e22ec4d25c86846a63f', 5524338606490183206);
INSERT INTO public.members VALUES ('\xa2f5ef7de807ae93a3f525da8fd8c709', -8080903265815026268);
INSERT INTO public.members VALUES ('\x82ae7b7a73d458534058e98b9a2cb451', 8435386303528584387);


--
-- Data for Name: oprf_keys; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.oprf_keys VALUES (2, 'ae67d562c058459c09b909f3e8859c51b7a9e0e3306cb2b3e42805109433699c', 3154552872910609798, 17000001, 'bce216bda9af7c314daf40f1eb91c7983ea343f417aa18ae91342b718f8e1767');


--
-- Data for Name: oprf_secrets; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.oprf_secrets VALUES ('bce216bda9af7c314daf40f1eb91c7983ea343f417aa18ae91342b718f8e1767', '\x3d27757fb81acbb3aef861736529a9ee822dd0351b9c3e64777301b4474c6d75e5f655afbb54260883078bdbc5e9de58');


--
-- Data for Name: outbox; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.outbox VALUES ('4d7e98b248cc929e743b51ca73d3d0f8a9c8dcfdc96ac0707d1334ad4cc1c966', 'b155b2fee2d4b3c7b54780477bae685d31926c1324b85f0a4a34897d0f5719f3', 6, 17000000);
INSERT INTO public.outbox VALUES ('9da38860d09f336cafd570b137b4d31083eb0ee5f1abc741cd9e16cc59746db6', 'ae67d562c058459c09b909f3e8859c51b7a9e0e3306cb2b3e42805109433699c', 10, 17000000);


--
-- Data for Name: parts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.parts VALUES (1, 1, '\x8968757368636f756e740d0a210100007b2262617463685f6964223a202234643765393862323438636339323965373433623531636137336433643066386139633864636664633936616330373037643133333461643463633163393636222c202266697273745f77696e646f77223a2031373030303030302c20226b696e64223a20226261746368222c20226c6173745f77696e646f77223a2031373030303030302c20227265636f72645f6279746573223a2036382c20227265636f726473223a20362c202273656e64657273223a20362c20227461736b5f6964223a202262313535623266656532643462336337623534373830343737626165363835643331393236633133323462383566306134613334383937643066353731396633222c202276657273696f6e223a20317dd7ac55bf58843e6ec2b238d5429155b8b8c72b383b41511042c895300d28da4775879584f07dd7a26d5a013744ab1631b19f4dec65631edb662c2ebf1f814c553d85649987298be6e663c406ef1e4560a118e7144b9f1aa59b818efd6df5462cb9d23fcc022f1b9254f1b3a57475de79c2662e5f74eec6580c2c56c8aae19bf1f7a5e2793a09008e01565c371d9f2faa48cee4a154467b01a75cf50e0b13847754306e317cfc424137a23b51770b42227b71cb598fb21eb92144eb9f68b5ccc993b031d1e763f5550abd385d8aa262f66d6258ed1da0cb183d32049d87228aae0cf8579b6ee291374c5ec8dfe72561089f09e5e59b8324d0174377b676d1e12cae863f9d7d1b5bc374e1f4754616189d42258e1972b019eb812e287343d5fddd86b081c32e3aba758a7ab76bd55509256d2e14011f81a56d8b4de7ea00a4f61dab01bdc4f871899bd2cc24ed7fb67c2e73bcd4140b132856e62603b4a201955fbb3a671086673a08cfebb5614e1069f33f2b6e1003f6e78db4c3378b70926caba315eff9f6bd4f3256e25fd0d6d28760e766e80c888e60a78088aed24bf1b1a40b29d2466d09a4f6bb9eae04b29883a78b97365109b5d71dcb436b615ae1a41187304ff82eebb86e4ba82ef5e1085c107e5d17bd40f2fade');
INSERT INTO public.parts VALUES (2, 1, '\x8968757368636f756e740d0a240100007b2262617463685f6964223a202239646133383836306430396633333663616664353730623133376234643331303833656230656535663161626337343163643965313663633539373436646236222c202266697273745f77696e646f77223a2031373030303030302c20226b696e64223a20226261746368222c20226c6173745f77696e646f77223a2031373030303030302c20227265636f72645f6279746573223a203131362c20227265636f726473223a2031302c202273656e64657273223a2031302c20227461736b5f6964223a202261653637643536326330353834353963303962393039663365383835396335316237613965306533333036636232623365343238303531303934333336393963222c202276657273696f6e223a20317d8e4b4b35e3a2489c2105de60b5b593d8298e83aebe260b5d45eb1cb2969613697e0c25ed1bcde40e43641529b111fb05ad97ff049198e56ba3af5492a0b52a0771d89fd91548dc268b0d1e0cfdb469a1c2934b9c47af8795b89b8d93aefa9e6a0828449bce954612749a37f9496f0bd776fa017f505c4be9124b1126d6fe0f4065de69017152dd29e61cc867bb3185089654e0f2ffa4593068db8de0bee05890c33a220c5341dbf55209dbdb783be94ea4d9263308a2c76ed133cefee766170b7c312fe061221aa5beb0878ddac4ffe690495bb0d170202eba7f3f2bfd0e2a63dd8d8dfca56949cb74b6ac832c1a79f92d3f9270b850268740ec97b13b701c706459daa638bda00c675676f9100bf1868939499f2af8ed38644d5070576097dba4a65a53290c9544301b8938a48f56559b329e3f7be0c3ba8b9cc1b401fce1bfb6261988eb8646744d28e27bea52bd3624e9d9f64534784a952d5a266aa11ea3d12f13648dc2e727b89cfd31f384a3fb1967e4363b449a37ccefa2c2e09d4f20fc11be6031ef5186162fe3ba32e9c7990133caf561fbc1cd7eaef6476ba37da4fee312ad0258bdd27f0f39877f43ea24e48d99269686e80ef71ca81ef3c8424efab096fc0954e534c9196029cfb1704f2e0ca66a7a35aa5aeedd7cd85ff342a00ed9b88d3cf6bb62da37b1e2173e83a251fa5efde3093c0da382e8f97cd81496073f6f0729c60d74e2a519002d241055c9f2168c795cae1e2ba6dee9939e9d00eb927989416178ccd3ed824a6d84a680b825ab592bf70af658f51329d88e22e50ba164462c9318eadf494fbea03aeccd51b70a57cae3a350d4d640e92933eabc2630bfbab22f4f26cdf18e1c0ad2254f31a46c26b329d1a8cf3d327884be491f36bd9b4922d4e5031c171a396024f95a959ebb1e3c804646950401249b48b1bd3192f779d1c6a83f94f6f26b1161d3e1220f33cfaa96ee63016c1f9e035b233971622ee8531b57ba55cd94f612e79e7198b15da0653a207ee95d34bcbc5699fd29ea50ebc5b8f8fb00c4812cac5793c97667e964749363738ebf3e809bac0fd11cc44ed09e2868a4803c3378a328c4bfd72c56f4125349d3601d0c16b9b18c0d2b2aa568cdae0a117a09b827468fbca38b2cf68ca71bf1e8153257c80c5848af1d3a90ea4b5b0b1517946baf9f7ba48a196144f2732c0dea5f12c43a18eef6c8e0946c0398e0f9dc67b2d546df486062a88f814a06a13d4c462f130fe445ef86a66b675a127d3537e0a74885b00b1a89c9b72ebeafe2b982e3b88e2b145e13669de7a3c94c38aa41869ff95f81e2ca6e6e6db0ae3f210fe4d813b00f59ab619761ce6ade553e628cd136f2d420a9652013fa706d27c0b875ae10b50254f0b07b63567a5833fa828df88f5ff23181f6ce87592eb45d89a6e9a3de47441f68ede4a9633e4f71d348b10aa0e07be6af9dee92b196712f314f0df55eb75d14e5119bf1bef95d8b8ef7ec1df57c730cc92fde8c82f13a0e01fa9b2f1e604a5ea34033bc5bd617edfdf92e759127c8b0770c99f98d7537ceb9536db72278005afa57e3c83e5c2415a3b031b6468b0c93ec743a636accd13b2d2a0747abf5d2cf1f8bcc13514a923697010f8baad896188634f1cafe153216baae4a9ba084c9ef4c9e4e5f48ecead085ff7f14a4e1a8b5c316001f2dc7f4077030ac36936ba344209eb732f1200b54597a85');


--
-- Data for Name: quotas; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.quotas VALUES ('\xbb24a82564cdd47429b08c63216e2311', 1700000200, 1);
INSERT INTO public.quotas VALUES ('\x3dbe662696def7ca1ecab46c28fcd0c2', 1700000200, 1);
INSERT INTO public.quotas VALUES ('\xc5c343f195fcb45eb54a13792704bcb8', 1700000200, 1);
INSERT INTO public.quotas VALUES ('\x889334f90d75be2d7b8a1cf17c515cdb', 1700000200, 1);
INSERT INTO public.quotas VALUES ('\x2d199f2fc4dd8853d42247a8db8b0da4', 1700000200, 1);


--
-- Data for Name: reports; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.reports VALUES ('\x3737d3a76dd5d4d837c15aa8bb617c74', 3, '\xb090adecb9195d23ce7b8d731f6cb33f44af298b353ab4795f3f335763d5d099835a30933888e28c79ca0444d28e1a82427d900d855810b187c67aabb411963cb6d66e59516603eb70db3ba700e76781694c5ffb');
INSERT INTO public.reports VALUES ('\x41211c6e7c0d5b6b4490b30492df48c3', 3, '\xef86a98428c95162530bc55ba55d1f3c09eac4a56204604930abab610f5ff1f37671b3785b8ab516466fb953e682d44847bbc6a189592c3fa63c28174fbe00dfe4efcc216e2b9e8c25088905882c4507c902cc9a');
INSERT INTO public.reports VALUES ('\x53db5050be14c669e8b927827f715145', 3, '\x4714975051c6196521b198fb953f181e50670a78c8306ba802ecf18635ecbad6ff3fbb5d6f550f383bf912a9820cfe9a1f73849df42a2ad8efe48d8a06cde7be756a366a469e0138fd183ca880e18323d0b2bbc5');
INSERT INTO public.reports VALUES ('\x7d7e70c18732baed6bf0a5abf608ecf8', 3, '\xa4cad2a4c64bce749d2f30c852da2650e754fd6fa20d90812ceb136f035dc9054af75d5a9bcf0da8d38b64cdff80ef23af2a3df1149c6f8948e34c4ffac084087597abeb54242f3a6159e20dad0fb8b06a74bf29');
INSERT INTO public.reports VALUES ('\xa48d8ad11183033f3d9a9bc61811ebfc', 3, '\xe1004c5507b56604eb02e130f72988caa1d7529b4d2d22e8fc3dcb778b6976130345403df6947cec6dfa8313d0f6d8737845c5aa18c7d4f0687a8e1f7cde3f8a0a261bdf03ccff27e192af93e5e0d9ed8853c63a');
INSERT INTO public.reports VALUES ('\x04911966b4b3e2f664a4ceba471b45dc', 4, '\xc87b05bc9d95a4d245c44e1b91d761cf897cf2c19ae1602a0703477a38331e83e9fcfe20f5208bd2b881c3c6725d6430a9f5f25f9c877d211205d3a4c826c0f6d7c11153aede91198562b6ff7d08377de21b2b343c373e998a1d160362b096e73b213f950540e6d30baba16c8f1924c82b34c0fcbe63c96a7e19dfe37985269fd4d88483');
INSERT INTO public.reports VALUES ('\x6b286a4a7d5f1ac7b9a5a505b549f274', 4, '\x82bc9bf9ec659cb160243588d46239ef1981a827dde00bd3fb628f6de440a276c903bf20c9cb2219637d0f93d560d793ce48a6197597d2044f11f5a71736467d6c839f7b64de373122be1a16a14399083019a409d3ec28e2d8cf6ffcf611ba2b84f00d196869e2bb0230bfd0f7531c1735094adc8cb9ee8e8a86a91149d7e01e66ff79fb');
INSERT INTO public.reports VALUES ('\x760f47464c2f3b21498304401f833380', 4, '\xa3c46d7925f5b521d2d77a178301d8fb6020db983765b3c8e96dc862fda24204be3ea7111030e4aeab7a4df69ef3eea47c2fbc1fec940bfb4cbf5aba563acd6cabfa3a4134fbecfabcf4b05d0afb2f853f69f7326dd2110d53bf0e149793add5f4677691e9b2be0388557dbf77243fdb3a270d7a4cbf85dd440c09badaedbda35b754947');
INSERT INTO public.reports VALUES ('\x85ead9317b7ff2280afbc62f768f0747', 4, '\xf80438aaccaa6374af6d5fcbd758f15bb88bd2702bd180d9f7c69c1084a8aac84888748d98ec038c8fcda4e318040095b923f397e7c7c742ce7f78e1e7b2189b7051535e9adb39e96816f2558b2b38820c4e796baabb4c5e5cee95e8bbf12ed52dad6a7b6ee51254eff734ee7731a0a995e87ea79fd30c04c6a2dd862485ff7bca48296c');
INSERT INTO public.reports VALUES ('\xecce7d6aa83b1a75ce3d8a085be58a89', 4, '\x8aa4a04717f3f178c0cbe14ec239114e9b31d162f8ccebd319f7c6565c0d73b62c24c4a38627dce1a15bcab1c8c50205a1810ac7eca3de942ee50e9604e53d605012ffd7d65506bcd8a066cfe732721c7ce9950e0b154a3b021d302b64daafa72873703ee7bd408b4b975fcf5516ff28d0e40d9a988524b693f3f4da1a715d2d30938361');


--
-- Data for Name: seen; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.seen VALUES ('\x1b806237de56ded6a2f4ed2752898166', 19675);
INSERT INTO public.seen VALUES ('\x1c5266c85a5207b21109f324092f829a', 19675);
INSERT INTO public.seen VALUES ('\x5ff84ea6614e06ba31f100f654825405', 19675);
INSERT INTO public.seen VALUES ('\x83edda5326a7d2821f1f31d67ae1d5f2', 19675);
INSERT INTO public.seen VALUES ('\x99f284770981aa2672630038aaaf4871', 19675);
INSERT INTO public.seen VALUES ('\x9a51e3a1e9b0fa50578fe62284c41f97', 19675);
INSERT INTO public.seen VALUES ('\xa3b4ad3b7f6929ac25179aa85793e93c', 19675);
INSERT INTO public.seen VALUES ('\xa4066a20ecc577c02284257d15c6e8c4', 19675);
INSERT INTO public.seen VALUES ('\xb04b8671bcad8729437f019e2d5d1c94', 19675);
INSERT INTO public.seen VALUES ('\xb3d17f3a611df50a2857efa2dee8e447', 19675);
INSERT INTO public.seen VALUES ('\xb65358ef76cc0a26c05175d4bbd55390', 19675);
INSERT INTO public.seen VALUES ('\xc3a03a124ce8d297b2a56b67e0a0a1af', 19675);
INSERT INTO public.seen VALUES ('\xc9c73adbf71d71da10534122f0683742', 19675);
INSERT INTO public.seen VALUES ('\xf9873d881532c7c10492bf8b6cf317fe', 19675);
INSERT INTO public.seen VALUES ('\xfe3e67fa7f1cda5c2a85af29e85532fa', 19675);
INSERT INTO public.seen VALUES ('\xfe4c0e5f634909ab7971475b6094b1ec', 19675);


--
-- Data for Name: tasks; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.tasks VALUES (1, 'b155b2fee2d4b3c7b54780477bae685d31926c1324b85f0a4a34897d0f5719f3', '{
  "version": 2,
  "kind": "survey",
  "name": "notes",
  "analyzer_key": "747ce6b184add583267ca9d4820aa7fba5d7cd53f9e205c1fd20cec826383d4f",
  "hash_seed": "15a5aa65f78edebad28aa2d9f575d9450647d9c0bac7aa756343501d6b189522",
  "min_batch": 4,
  "window_seconds": 100,
  "reports_per_window": 1,
  "metrics": [
    {
      "type": "boolean",
      "name": "dark",
      "description": "",
      "column": null,
      "by": null,
      "reset": false,
      "default": false
    },
    {
      "type": "choice",
      "name": "os",
      "description": "",
      "column": null,
      "by": null,
      "reset": false,
      "default": null,
      "values": [
        "linux",
        "日本"
      ]
    },
    {
      "type": "number",
      "name": "startup",
      "description": "",
      "column": null,
      "by": "dark",
      "reset": false,
      "default": null,
      "edges": [
        "0",
        "10",
        "40"
      ]
    },
    {
      "type": "set",
      "name": "plugins",
      "description": "",
      "column": null,
      "by": null,
      "reset": false,
      "default": null,
      "values": [
        "git",
        "vim"
      ],
      "max": 2
    },
    {
      "type": "text",
      "name": "error",
      "description": "",
      "column": null,
      "by": null,
      "reset": false,
      "default": null,
      "discover": true,
      "max_bytes": 16
    }
  ],
  "questions": [
    {
      "buckets": 280,
      "rows": 1,
      "subset_size": 1,
      "p_numerator": 3927387136,
      "parts": [
        0,
        1,
        2,
        3
      ],
      "weight": 8300118
    },
    {
      "buckets": 6724,
      "rows": 23,
      "subset_size": 10,
      "p_numerator": 3505438708,
      "parts": [
        4
      ],
      "weight": 1699882
    }
  ],
  "clients": 100,
  "every": 1,
  "window_offset": 0,
  "budget": null,
  "discovery": {
    "version": 2,
    "kind": "discovery",
    "name": "notes/discovery",
    "analyzer_key": "747ce6b184add583267ca9d4820aa7fba5d7cd53f9e205c1fd20cec826383d4f",
    "hash_seed": "50634ea12fc98b81e4ad30a2f44d129afb3b00617f6bde0f48756dc09bd38ae2",
    "min_batch": 4,
    "window_seconds": 100,
    "reports_per_window": 1,
    "selector_key": "1e0e80f7163fe72ec96fe3e2fda77effd1ea10e20399c491f400459677177942",
    "rule": "optimal",
    "selection_epsilon": "8.0",
    "selection_delta": "7.92e-15",
    "max_item_bytes": 16,
    "oprf": true,
    "metrics": [
      "error"
    ],
    "window_offset": 0
  }
}
', NULL);
INSERT INTO public.tasks VALUES (2, 'ae67d562c058459c09b909f3e8859c51b7a9e0e3306cb2b3e42805109433699c', '{
  "version": 2,
  "kind": "discovery",
  "name": "notes/discovery",
  "analyzer_key": "747ce6b184add583267ca9d4820aa7fba5d7cd53f9e205c1fd20cec826383d4f",
  "hash_seed": "50634ea12fc98b81e4ad30a2f44d129afb3b00617f6bde0f48756dc09bd38ae2",
  "min_batch": 4,
  "window_seconds": 100,
  "reports_per_window": 1,
  "selector_key": "1e0e80f7163fe72ec96fe3e2fda77effd1ea10e20399c491f400459677177942",
  "rule": "optimal",
  "selection_epsilon": "8.0",
  "selection_delta": "7.92e-15",
  "max_item_bytes": 16,
  "oprf": true,
  "metrics": [
    "error"
  ],
  "window_offset": 0
}
', NULL);


--
-- Data for Name: turns; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.turns VALUES ('\x75a8fef8be08b78afc52a03b2e66f3ec', 'notes', 17000001, 1);
INSERT INTO public.turns VALUES ('\x317a73fcc9438d2d084f8cf270bf037b', 'notes', 17000001, 1);
INSERT INTO public.turns VALUES ('\x1541511267e15817633fbcc88568f289', 'notes', 17000001, 1);
INSERT INTO public.turns VALUES ('\x37822c0aba5f6feeef577cbfd13135ae', 'notes', 17000001, 1);
INSERT INTO public.turns VALUES ('\x4a75ed2826f8d162e12a5f79e9a9e38f', 'notes', 17000001, 1);


--
-- Data for Name: waiting; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.waiting VALUES (3, 'b155b2fee2d4b3c7b54780477bae685d31926c1324b85f0a4a34897d0f5719f3', 17000001, 4206922880411691899, 5, 5);
INSERT INTO public.waiting VALUES (4, 'ae67d562c058459c09b909f3e8859c51b7a9e0e3306cb2b3e42805109433699c', 17000001, 3154552872910609798, 5, 5);


--
-- Name: files_file_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.files_file_seq', 2, true);


--
-- Name: oprf_keys_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.oprf_keys_id_seq', 2, true);


--
-- Name: tasks_position_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.tasks_position_seq', 2, true);


--
-- Name: waiting_slot_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.waiting_slot_seq', 4, true);


--
-- Name: cells cells_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.cells
    ADD CONSTRAINT cells_pkey PRIMARY KEY (digest);


--
-- Name: evaluations evaluations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.evaluations
    ADD CONSTRAINT evaluations_pkey PRIMARY KEY (digest);


--
-- Name: facts facts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.facts
    ADD CONSTRAINT facts_pkey PRIMARY KEY (key);


--
-- Name: files files_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_id_key UNIQUE (id);


--
-- Name: files files_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_pkey PRIMARY KEY (file);


--
-- Name: leases leases_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (job);


--
-- Name: members members_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (digest);


--
-- Name: oprf_keys oprf_keys_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.oprf_keys
    ADD CONSTRAINT oprf_keys_pkey PRIMARY KEY (id);


--
-- Name: oprf_keys oprf_keys_public_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.oprf_keys
    ADD CONSTRAINT oprf_keys_public_key UNIQUE (public);


--
-- Name: oprf_secrets oprf_secrets_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.oprf_secrets
    ADD CONSTRAINT oprf_secrets_pkey PRIMARY KEY (public);


--
-- Name: outbox outbox_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (id);


--
-- Name: parts parts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (file, number);


--
-- Name: quotas quotas_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.quotas
    ADD CONSTRAINT quotas_pkey PRIMARY KEY (digest);


--
-- Name: reports reports_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.reports
    ADD CONSTRAINT reports_pkey PRIMARY KEY (digest);


--
-- Name: seen seen_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.seen
    ADD CONSTRAINT seen_pkey PRIMARY KEY (digest);


--
-- Name: tasks tasks_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tasks
    ADD CONSTRAINT tasks_id_key UNIQUE (id);


--
-- Name: tasks tasks_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tasks
    ADD CONSTRAINT tasks_pkey PRIMARY KEY ("position");


--
-- Name: turns turns_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.turns
    ADD CONSTRAINT turns_pkey PRIMARY KEY (digest);


--
-- Name: waiting waiting_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.waiting
    ADD CONSTRAINT waiting_pkey PRIMARY KEY (slot);


--
-- Name: waiting waiting_task_window_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.waiting
    ADD CONSTRAINT waiting_task_window_key UNIQUE (task, "window");


--
-- Name: reports_by_slot; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX reports_by_slot ON public.reports USING btree (slot, digest);


--
-- Name: oprf_secrets oprf_secrets_public_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.oprf_secrets
    ADD CONSTRAINT oprf_secrets_public_fkey FOREIGN KEY (public) REFERENCES public.oprf_keys(public) ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED;


--
-- PostgreSQL database dump complete
--


