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
    parts bigint,
    locked boolean DEFAULT false NOT NULL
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
-- Name: oprf_keys; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.oprf_keys (
    id bigint NOT NULL,
    task text NOT NULL,
    "window" bigint NOT NULL,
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
-- Name: parcels; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.parcels (
    id text NOT NULL,
    task text NOT NULL,
    "window" bigint NOT NULL,
    counts text NOT NULL
);
ALTER TABLE ONLY public.parcels ALTER COLUMN counts SET STATISTICS 0;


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
    report bytea NOT NULL,
    release text DEFAULT ''::text NOT NULL
);
ALTER TABLE ONLY public.reports ALTER COLUMN digest SET STATISTICS 0;
ALTER TABLE ONLY public.reports ALTER COLUMN report SET STATISTICS 0;
ALTER TABLE ONLY public.reports ALTER COLUMN report SET STORAGE EXTERNAL;
ALTER TABLE ONLY public.reports ALTER COLUMN release SET STATISTICS 0;


--
-- Name: seen; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.seen (
    digest bytea NOT NULL,
    day bigint NOT NULL
);
ALTER TABLE ONLY public.seen ALTER COLUMN digest SET STATISTICS 0;


--
-- Name: spilled; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.spilled (
    digest bytea NOT NULL,
    slot bigint NOT NULL,
    of_release bigint NOT NULL,
    key text NOT NULL,
    count bigint NOT NULL
);
ALTER TABLE ONLY public.spilled ALTER COLUMN digest SET STATISTICS 0;
ALTER TABLE ONLY public.spilled ALTER COLUMN key SET STATISTICS 0;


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
    reports bigint NOT NULL,
    named bigint DEFAULT 0 NOT NULL,
    check_ins bytea
)
WITH (fillfactor='20');
ALTER TABLE ONLY public.waiting ALTER COLUMN check_ins SET STATISTICS 0;
ALTER TABLE ONLY public.waiting ALTER COLUMN check_ins SET STORAGE MAIN;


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



--
-- Data for Name: facts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.facts VALUES
	('secret', '"9d7ab257e5727c2701217c535a21908b531485df0e4dcf606216cd97117efe90"'),
	('database', '"5547d218addc08b5aec929c3ec9c142f"'),
	('anonymous reports app', '"[19678, 118]"'),
	('closed_until', '1700179200'),
	('cut app', '"[[19677, 19677]]"'),
	('batches of c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', '"[[19677, 19677]]"'),
	('cut app/discovery', '"[[19677, 19677]]"'),
	('batches of 2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185', '"[[19677, 19677]]"'),
	('removals', '3'),
	('erased', '"[1700179200, 3]"'),
	('erased_day', '19678'),
	('spent', '47.999999999266656'),
	('local', '15.999999999266656'),
	('paid 86400 0 1', '"[19678, [\"2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185\", \"a8ab364761a6d295082ac734331d42834d725f9658c909cd10ead96d70f365fd\", \"c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a\"]]"'),
	('windows', '2'),
	('opened', '1700179200'),
	('anonymous evaluations app/discovery', '"[19678, 5]"'),
	('anonymous reports app/discovery', '"[19678, 5]"'),
	('terms', '"[2, {\"tasks\": [\"a8ab364761a6d295082ac734331d42834d725f9658c909cd10ead96d70f365fd\", \"c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a\"], \"epsilon_cap\": null, \"enrolments_per_address\": 500, \"enrolments_per_window\": 100000, \"anonymous_per_address\": null, \"anonymous_per_window\": 118, \"audience\": \"hushcount\", \"issuer\": null, \"open_enrolment\": false, \"client_secret_file\": [], \"client_public_key_file\": [], \"enrolment_secret_file\": [], \"analyzer_token_file\": [\"89921b4fbed7890791f55b95b7a5df1b\"], \"selector_token_file\": [\"20a8b15485e3907a08664d3ce8e47c47\"], \"client_jwks_url\": \"f8bd90439db477d5463a9add5f373abe\"}]"'),
	('turned away', '"{\"app\": [1700265600, 0, 1]}"'),
	('undelivered 7a7fa5e655af5a5a30ff4ca28d2b964cd62180ae5420d5e679738e35f5b6b747', '"analyzer (unreachable)"'),
	('undelivered 60277a2715428ab0c9191e34c25dd469f387299497ed14bbeec553dfe3cc4980', '"selector (unreachable)"');


--
-- Data for Name: files; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.files VALUES
	(1, '7a7fa5e655af5a5a30ff4ca28d2b964cd62180ae5420d5e679738e35f5b6b747', 1, true),
	(2, '75da534dfc872c5dd21a8ad8bc094c958f85273c0f2f5778bb71a07b117bdc15', 1, true),
	(3, '35a013b8590baf9435a6d9ef754f709beffee4d8722efe0e11cd7b5d99b241d9', 1, true),
	(4, '60277a2715428ab0c9191e34c25dd469f387299497ed14bbeec553dfe3cc4980', 1, true);


--
-- Data for Name: hushcount_shuffler; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.hushcount_shuffler VALUES
	(3);


--
-- Data for Name: leases; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: oprf_keys; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.oprf_keys VALUES
	(2, '2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185', 19678, '66ce0272bbeda8863bbcf95d4afbbf54ee8d295c7ed96b00f2e974ce87307979');


--
-- Data for Name: oprf_secrets; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.oprf_secrets VALUES
	('66ce0272bbeda8863bbcf95d4afbbf54ee8d295c7ed96b00f2e974ce87307979', '\x3363909a16ec193e87eff60b576bb626b0e56d3e4890ca2c564480e069b04960d5725d6492e36492580a0d4049bd943a');


--
-- Data for Name: outbox; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.outbox VALUES
	('7a7fa5e655af5a5a30ff4ca28d2b964cd62180ae5420d5e679738e35f5b6b747', 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', 11, 19677),
	('75da534dfc872c5dd21a8ad8bc094c958f85273c0f2f5778bb71a07b117bdc15', 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', 13, 19677),
	('35a013b8590baf9435a6d9ef754f709beffee4d8722efe0e11cd7b5d99b241d9', 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', 2, 19677),
	('60277a2715428ab0c9191e34c25dd469f387299497ed14bbeec553dfe3cc4980', '2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185', 10, 19677);


--
-- Data for Name: parcels; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.parcels VALUES
	('cfb151a4ba47fd542fc8993e191ec61e5c20d9989b0394caf728effd33509294', 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', 19677, '{"[0,0,0,null]": 11, "[0,1,1,0]": 13, "release:2.0": 13, "release:1.10": 11, "no check-in": 2}');


--
-- Data for Name: parts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.parts VALUES
	(1, 1, '\x1e0bf639214bb6a84a33261036be3d6948ffaaae65a440c879f2198b8c4e8eb0097c6b254d69f6b7984a59ecad06c5a7fd21e0230712cc82c0b03d0ab305bf8636f633def21ae3a43efe2e3fc3a2ed5db41c18679cce2e78c2280cb4762fed30675ea3d580a387130afda444a2bd07a2b9955d156a9811bbcf105a4934d2fdf7e2df545760c4388cff84d5121239775b81a5508a24efc2c9691ff5641ebfd88a28a39a3a5066708c3e3df33de9c9edb752c418c7fb0447300d7779a638c92edd2022693c3daa4bd17f1e8bb213256d7f933f6000eb48cf30338fc524ac9f36b323b414cd64ff7c45b24058f4a7b71f66f7db9cc9bc55ef2af24805b02a22728cfb6e4ba8d5ec55e8d115fdf22ed709869f58b5390aa53a5b92694e73a651f4255ea3fb7de56fc68a446bd574a413343a5052331947f22c79045524e84ed5184ef54f3a32369580016c6ac1c738e9ccae2af0cae9782533e089680bcacb6dd784305691262cb1b5eb30194ee68d33b21339474d259e7465ad27e3b90f6f808d8be8634212f30f3e978dae4aaad1e2447574e812f5e389d1af0ce4deeb42eaf8ba1263014becccc145e2dbb22335caf2e9574645253da12ca4fdcb6af2f68d1a99fcf158f8ac898986c648b4a3cc90c69962d547bbc474b9cb9a871d0fbb6dcd627103c66cb19646373fa9768debdbae5ef91c95b2b10436753255da74022f9b63f94b8e2fb48e26efeb10dcb616e58aa7410c01a6b2bbee6271ded02c418823e273796cad670724613321b4994a89782fd4f21d273eedcfd07fb1487c394ee8c56da70064b6000cba8fa382052b51138e546e23075f033bd1e7cc225e430a0159a5fa3c8a3b7b90475492ff8eb48c625ec112fa2af5ca04c24ac0f28847855fe1a5ba2ceb3f64177c3b1684cdffac8ec4d1b241cea5fedb3511056965259e70f3c4753f6faa78627ee80b0485b5db3f0c48846803c4271e08dac54d92b9f57017792ba41a46b09806849eee6ff502ce09638bbfaa26c325eb958c0764c6402d593004ad98b4240d3cbb984a70906ef17634d10df00c2af8e8ea87e9fd9bcb0e79238119bf5bc5e82832d50b41257df01788f53d2c0411006624bebdc582b35da749e3a44ac7d0cd09f2820e0d747a14413b8ac30f96914d57bd4bff21022874f0de4ff688ac3a8eed52c80b34906915c4ed212f15738b772d4f418918f5fbd79c184e5da4d22ae8a28fc31898d92ab84ac9ce09b36bbbb5843a3a2a8bcd6388ea32abaacaa02bd1e53935a079b4f0e6aba5a390a2c0475ad243fd8e4a2bc45b07c2cb6bd8ae99344559b9fc1f15d5109d925dceb126d94ab71f09b9bbe3467c66e360ea811c045dbf25a34cd4e839c0c5d8229fc695a786c59e8eea6c8fed2febc9c124b511e1119f81af04bf7d50bbadca016bfc8d19bd50fe69438c8eeff5f1e00b8e6232b39d94f918184fa3cf80e4c8fdc0885d2bbe62c85e6a226436bee7c239ac2ee1350e05ae7af3b1329b7fda2d82149cd7c4a60ced449018c766735a9c5d4113bc5798978e5fbd453c724888f645b4cd147d04f79d8e38bbf17e4e6ca26cb774c745bc9c25f28c7072a7eb84cb1db734f6eee718cb2cae5d7f1a1fa13b811cbdb951c6a4d5eccaf517ec5e0af0dd9719e2ed9b8c892c1ff4a31e15ea790dade53f6f8c910f70d611c1029251a432a902a1a5f23a547c93a0bd987f5bf8ba82bd0536069481b63fcd0f370564fc416849cc63427d61c6a4a1a0b1e57d6df1d287fc8f012c278722d9242d5eecff'),
	(2, 1, '\x15c16f5f8ce8bab9dcc3a8cf4814aa63cf568ac149731634657970ef3f975c577fbb613ad8488175dd1d87b07b75fc18687a1df3da7553c6919dc5cf7d859cbbf1b687c080a7cb90162b292283aba3240f652c5124d048168653e014a53901fea4c95a54b506f72ac7f785ff4e312388a48e9ad6b7e9d2eafd1779af9828d570a91d357b64f1bd314d0e1af3621530b0596b43f6923b42bb9e32d713855358cf5eb060bd9e179beb57aedb7cee42d0095248b24818e487d286315d347b9208a7b0c2f847fd4865873aa0ae87facb748800ab078503d61f5a06d2bff97390f33f24f4cebbedfc372a854e3d72514eaad92503dfbd5c83719a82c29613d05f74ca6e124ab8097ccd53c31452b89e891e888862a4b1a4249ad921b1d9fb2c9f39342267242e656cbd42663153bab5b36ccb21ac26774bbbf8989cb641e5a4764f8b28be464a2cbdabefe49bbf63c12c8a7c713f56bff18665debfc635660ad2f4ce419b728ae5c1ef3f726c0ab90d6169faebf54b9d7879260edc7b7a978d6e2199af69f2c836e84b467d7df44345d4176dd2d887813b7baa1cb63c27996d0eee9dc81047b23723aef377b6e8d43ac92365a8dd53734284465cba5d170a7a8fa957ffac3e0ae1b4c531fefbfd3f7600f2b8e27d2802e32be724a42ffa43f0a3b6f0a8036aa9b7ad93e0d9e43efa2f5a8fb910716b6ad02dbeba38b888e1defd6fab69879e1fa654fff88e7717fd075d7aa33c585261268b6c7df0a8bb6fac32959f1632c18bad5c739f50f2d83dcfc602c0b75c24651b17e01188f88d3d32a1ae314dd1fcbe2f965413c972724144c1535552b1a63f4793eb387ac8410b6a07b7099126b52b4a1905dea5794552d2acb4c90b8edb1009c7c7245655831f4d0d03990cfdceffb21e4f52aa1474cd3d2ac9f6ee9786af20fee5be3bd1a6463be25274414726cf521ff5c16cc9f91a4ccb4186dc69c961bdeec6d10da2f4a62b47f01f9548671fe53f6cd2df713717ab044ec8b540cf45125069f31b7cdc027c831ce2ccd5ec441d40c153bd0be3ef7568803d357f1b921e88f4048a40f3165efab87d66645d9917dfb5edf6e1ac3957b09c6abee19746747c4833d3c662305e23e6f5bc7586b85ae122f01f14e653093f877533fb1ae198ac8d9acb7d948787db597607b02662ec43c72d44318597b58103647771c96fb7db29b330f3f90384c0d941893ead9fd9b71c9a48eadd4507453801a9613e1f02db6bf60114f680d0dc3bed28ca176cb2bee2377a0180b21c865c32e22cf234afa8cdf6ebbe96a3241fc7595b3cea5684b589a81876e7d11c3a56be2228049b702cc6ab6ce09b9ef0f076b3879f92a7885143f3317bb18c885d19790a4595169954476f73c3839b478477ac1d67d24fbb3db36298d96a6074565e53ba64de060c44b20247a19c8db219eb824b08e0f2b8d72ca8d1a5f363c1d3f800ed31203e45f7c2e1836dab5363b9fa5b024ba319c89c69737772bb09dc425e0fc4d58fe9abbce849c92a25dffa88a196e7613c97a9a7059156333e9bc600c009dede197b0be0a52597ab9c8c279af5a532cb7ba1fcebc31ec372849e286200c27b04e71f72437c767670b85ceefbc7616e72ebb5a86584589113a780a23867f696c176d7b06b645f31c796c2e340c620ddd20e44a897ca81aacbb89851fbd87d1b0a4ed0'),
	(3, 1, '\x50004c0faf70af361d41a29afbe289e4f840a003c02f410e465101893d5e0a6a870b438d9dfac83712b87347b7601bc8b0d87711c02b2b9dae9548243a24bfca5e407e7d0b574ff5c22e6088edbca031a16a7169a48cf5c7377939ff92974a7c9b7719ac216510453289b8b4e208370068302366a93c055225ac1b62713c873eca3e45a86f63315cef0c1414c547184f7ecf2a89882cd2792069997a184283d9fcd934ab977af1df3f52451fd33e578617ae6a07349f7da347d1b7b9c87387a4e6f32d490f5dbcae28808fc76a1955930fa7dc2e0eaa17f84dcf23c5c6e94eabd7331dce3a9b82fa54283508198e8c2281df73cfedf3c7121e79008cb334ce53a50a487d66c722b88eb5c480ad69fc1a54fbd069174803a5154df4c5e17284b7be1dcf87b2fbe0b0650c02f959812b9e6e299c97831b4b324b393824e0fce69b1b25284bc8ce503ef8b56e328cca121079aeb10027aec88d39e26d806cf689746c836f8d7ea667600b2b613e5107d0cc46027423745ac16730f8652062b332dc63944a61a0b307259b4f69895115ee920972e70d1250c48d3d8e02ef75868cb724a0d175b19a71cf7d39b2f33817f74af2c8a9c228795655d0a4346c2b8b619fb2717dc914afcb1fedbe3b4b1b5b51cad1daadcc11c6944be3746c028b36c53c1a25f0dd2c35ca9659a49dead80455b29951cb93bd5f2fe1e191fdfcc18987bf401af5724678ad29a659753325e65a11a8c1428a703127fe567544e8257f5a7de31089bb19f6b9913d9460fcc7762860a3adc53551c8a8da0e91a1a57909549e81c228581e6f8430d7ea796d0ced5f40877d1591f32169ff284795f1ce151cd82b6f059f70aa1b19fe7f86a49083c41c7b53fe9d96fd38525c3011635332862434a668c7e2'),
	(4, 1, '\x8f8b253ef6494fb3bc4ee788b8b1a5c77c6d88a9697fcbe0013808ccd3d7a10203d1f2699b557bcb025cf0585c9829be87361045f0c510a8f50555075dbf440090b2ac1e356706605260ce4d6dd2bda103ae5852637b428dafada90162dd11a97547d86656b87dcdade01b1694ee5370ce54a28745d74140846183acbe8e3321a3bcfb8d314c49c2e8272452d8c4bf7bd4fcced0f10604503cad36b2097294d54e5253398c0507de2adb9a41ab141c7269733edbbed2e44a0133ac4a41d3021d62d5e0c807fbed185282763656d12d62e70fc8afa26876bb100aa061684285181a56c5e9658a77403d6a0291704994996ed37b0cd969b8feecdff80d09f676b573db8d2e43baa9bda64ebde81a6dcea2c282eacc644ad4d7122686ecb72b9fae9ddac1ed7489115f37f0b128e68209229572c9685a0ebbabe50fcc5a03dac7c72c8235a7f4efcb223d52d2cdc1c7d31ba8735c83acbd8082435173a0c1b3aead74dbb8e250f1c90c06b8ee3f2a2a4ba8109f755adbdb8f477623b1acedcde4c0736e568ab2379f257eb667c9f7998c3f3f6763cdb165e09d313486bf436eb80ad5d3a616eee41f1f4ca5b85874a6943c9696e409f570c787e981de575758ef85dda7b21925877fc911f5ca929bf40e383196354e15bce810131cb088a3c82ce3a59705343d48aa0256e8b1c816fff793ae9072e7510150ed7fa1933acaa9d78f0b32f597300172c1bbda6dfc1d676698741866800003f5a89d6b040ecff80cfb845494bc37cada3f5d90b54e5736f5864969332548151ff36b331ce328531f7162ca894edb33259a7ada83cbdeda79337da7fbe2b8fba37baaf3f4bddd469a2348c9dee685d9a9d4288ad6a6c9b7f4b66d956fcd57d39bc1691f5e779e5de5f0d36af3950aad5339cfd3dff73243bbd8493bff0b21fb0183c77d9febb8af3c557988590401d7f7c9d86a7fcbb49f630727728f57aca382efc327711b3c08a59fbaaa8e3637c901876dc27a2d3821b9e4254c5549db3727b0a371fa6bd85f730966f973982351a1df873660ec146fd87194c308317829adeff813c172c62479b8bc798c124a846f808791969e9795371801cafd9d351c2e9b766a07c15b558efcd122366b5a80bb6f4b4070591d6e6eb1798731b3bf50b43867b5b11d8ec20400dbc1fab773bd1df4e55bf7513dd73a8333704461f38a3794653dfc7750c1a13d5dfc2110a27c3c6e8368e7cacbebeee6abc817786248638d763d14b2cd288358c3e6ee1e72b5b83069cef3a26a1649ca02b846ebd7a9efd85e807dfd6c34971b72ed3ecba5c99a5781a28dd7693f7cd76500199fe32e2b143f6bbdb7f00a5c9d656bde630e455cbb75ba90145f0220e30d9815103482add81ef0693cff068920bd6f7c69257b76b44147f540b46861f1039b271d9486fb5bdc49debf434a2a04616915c8b3bbaef2de34eec636e183934105615e0f17f9d613b8a88f159f6936e45355a5bbcbb0efae5e667968196020b57fdefc310c9dabfd331738e412177d87d488f900a464c9f44aa5c1b847ab0ac6d928b5a46bb34f1440b7aded7175a66a768f3350fdc30cc1ccfbbf56f5a9c9ea7ca1d82be662a60243a6b3a324d2d53bf0b8ad07bad43daadfb23f638190cc93a5a0c30361ae4486965c8c2c7a0f664d7ff3d6626231e07969f421bac1c94972e4ab66134d3cccd136a3297b18cbb5a938fa5f7b88dba6845bbe4c88d5955b51a8889955026cf81f46b2e67d84f76ef6011ca70d9ac83f26a22a782d29ef18992c66d006f69bf3609fdabb8a30c32a511737ad6cdfb5aa9f2b32b921633e5399599408296298c1e14ea1c21c3d52f3c816df3aef02b5434c3e1b45d7f86a754a67ef5aa348a96d88efdc5cb2432534d77a08e5a4fcb5442aaab90d1ee8d345809ceabe3c36cc4b7e534fc5f38b36578d9e28548b8fff9ebea3ca64dbf39ce2b13d9f2dac38132e2429dcddff261dd20fd5d6eab2c9a9e34a3e51825fa07bef067871419beb4275daddf5fd63aeb4c762cd1ddc7419b09286e888482da9adb05d8524630a7648805d19ea15c8c9dad0f7229989284fceb7c36ba295e783d54aec60fd50ef61c24893359ffa2238cf100ae0846f83a5061c85c0387e29bdebfcf79158debcc4526201f84a2ed5edb9bf85d9ea759a2c50');


--
-- Data for Name: quotas; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: reports; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.reports VALUES
	('\x02716fdea900ce5c0bfa608d4cc2b7ae', 3, '\xce36a614c756258495f175bc2e54eafb22d8d76837290cfdc76bd4a2f38982f41b2072a8a8db2eae9d4fd6cb4abbcd0cbf1efbb69b9617bd3868e1675c18b52b99e756f39164e1b5e3310513', '2.0'),
	('\x116430827f9a9a29155a6c17036f268b', 3, '\x4ad92f84e5d2743e26ecb7b86692e151fd51b9d7994af053a44cea2c7a7076e281857f0929d01e1c3d812fe3e1f24a505c48d65e6db10de6ec330af8e42c34ba87511ed300725719d80c65a7', '2.0'),
	('\x1eb140fa4bf3d1aadd26d8a3c644c7d0', 3, '\x333dc8c02c4654c755927cf19b30dfb8b02b75f2ce2d5c16fe7e7709e667e06e256f5f36eb00838625dd2f3ef3f5a03d2645f277ed304d891ceb44eb2b35fafdb210b1d38da15bfe5dcc1683', '2.0'),
	('\x24ee942110b802394c0b51d416ab761a', 3, '\x9d8a5173847001567b24773ab864b318f4868915726709b97e368c11f638a23eb892419d35923056070e1b0f779b46c8cce13347f25d0dcaaa156e0f9a6a253a4985f907f270fbee71b28675', '2.0'),
	('\x325c8e59ef5bbfe43cdfad451e1457e4', 3, '\xbd6eb3412f2414e4ea838c112e4560c20bb008ee5e20753a3ef56044d4ef9eebee8460d815c04e511e2d18a77e54bbe4adba36e509b8b6919021d4b93500c9a94f3ca17b45d9bd4f82f08d23', '2.0'),
	('\x44be50542e68375b00625b9bd20af406', 3, '\xf767209de403c5672d03c8047ae200f8a83e9a1ef67bd2015ab84e9bc575c08bc2ac6971b8a3da33cef5851f50850ab1369797334be103b3d4c6d20cd2814d5af71d243734d6b550a771bcb0', '2.0'),
	('\x63b59e89afeea315611f21b2f6e65842', 3, '\x4e7bbf46c82626a7eba9a01266caa2842dedfe4db59ad6bc47096e126de6cff5a06392ced80bfbdec5d7fce6ad7a9784c916fa156fa46852687db4b5746cb6435563313bcb2cc3dbf1c0671f', '2.0'),
	('\x6a1486ca390209006d78beb69e5f13ff', 3, '\xd89b1ade642c52a44448050e379fbd972c2c37a0f6959d5aa0770a0ae246039a4d1eaf78396b6e984ceb0a51f885ae6bcfc6e8b99d26156c365f59570a54b2be1e74f764a20c2f750ed1fe0e', '2.0'),
	('\x6bf498a678323efe6e0ed3f6fc283b04', 3, '\xf2375c338f234767c675fb611924b837126c66c95e5ca111ebd77739daee6267b76a152052a04f75bb49addf3f3545608923be98de4c57f29264120435500ecfe0b743db771141a4e4f3fc43', '2.0'),
	('\x9a2d96c5e5a8ed5404600ea29c1d428c', 3, '\x7c513fbf141c20059d09f64485d87c2f43373b9597a70c202ccd0ec11d5e2a7139cf1d8b184c14e89b621e5d61f1b86f7d4915ebc75d0a917f77fef847901c7c53ed5fd5e36eba37db09c375', '2.0'),
	('\xad60dc6d2fa95d55ba296978a38a8e93', 3, '\x838c18fd63c95b1506aaf787e17e1063fc53ce8285ec53f0fc16699c6d19fb5bebe1cbbcc7a19ac4835b1f6dc38ce6fe7f9618b0ae9a9bef78b19fecf9b031e4eab82342421da6c56ecd011b', '2.0'),
	('\xd2e0e59bf7ac3b1e2529db9ebc2b4548', 3, '\x65b88b750776cdd727e7b0525d548471fdd1e1e21769ad58d43a2291b79e2d5bb694d19c06ba09ffaab71c51ecfb9a0ebb77f0a14de54cee79e21fc72c006428137a9a41846ac2126c0f946f', '2.0'),
	('\xd4ade71b997873426558ade1faec9756', 3, '\x4a0200c746a0652385a9c8ca99e96b5ece77591193160f36841fe3a19820f4e1adffefbc9103b094ec90dc417e2933c5c4de4cb5b859587e4ea1fe5ea6575a24f9f4033d8785a44230bf7d7a', '2.1'),
	('\xe870455864c1eec91308862ddbe1a843', 3, '\x0c5bdf0ca80cee74203026d553e785d4d855ebf31ce1898bab5e30dd9b1844657fd088479f3db5f92d35860d445a42f2935db361f2f5185ab73dead9ead28fde96eb8f4feab7852a84fbe3e6', '2.1'),
	('\xf14a6013a1dbeb9048c537e98d033f2a', 3, '\xb2146e247bde3752b6c2e284ecafa6612fd4c5d99573fb1130cc19f6f6506c559c59afff2058b93ab970d64acf4280ba16509184c2a9f49d15428490e2d9aa85e9be0f93bff9d2102e59156c', '2.1'),
	('\x00b45c1cc54e12826a4f5bc46104d0f2', 4, '\xc83e546f8196511e3881e8ac6023a19ce7caecb676173333116bf395da8733e092cbdcc9321ef6d1319fdcb71e9a4f91fac8e0b581a3a734642b79ba612b6e17faa1e95c', ''),
	('\x786b7af4acc388903b297672951215ad', 4, '\xcf9b76bf0836b8f1ea162033fb28b3a80bd48ca5c0705949638ae6a79e5e8f7b34ca03aaf15485a0e725f468f15edb8ab3b3d802450fb785cab7c53d878ebf2b9dbc22c3', ''),
	('\x466b1312c7f5cf0aa0f98bbe73199b54', 4, '\xca3137251b1b4a5024e1dee15a87ecc72951d6e2de66e7f47881fbc3fa92e54aab4444d717c9dbf95dc002d58cde8bacf72600eb6b1cbdaabb73444c9ab3c819acf35f68', ''),
	('\x5f0ea8685dd99f9dd7eed06986c13a3e', 4, '\xcdfaf4f9011d069804bdce1097d5efa48e9db4ded8a48f49461feadb6ec1266d4a8ca274fba7cce5325c13fe7cca4bb25c8f6bb3e744e47e89aebb7142ae8cdeb7d3362b', ''),
	('\x738b1400afcf7bfe9157c681c0209c4a', 4, '\x07109c0b4d54d7af074bcb03e5eb518f0022a83114a7fe7aa51350ce18023ae7e4427a4bf930147f31b4bbed2b7c4468fde56e9b35a44ee7b94824382a938a0ba9b387ae', ''),
	('\x6abb9f68237a90f8aa0e22a0f7457d65', 4, '\x49712cf6882f030cf47fcd61a48d14e9e3c3a5b5b0d2c1434097f6ef0c1085fe656f50d2fc416da402f3bdbde508fe989d51bd538a8c2d32033cea58555376be30e89432', ''),
	('\xe874d1c2bc9b678470a90c661635084c', 4, '\x0a3b63db1c737d104bc9fe9595866af9884a648922883e3bda5c6913bf9949d00bfd3b7a6bbd4a5b441bf66395b896a340f151157221c977a2994f086369ce660eabbac4', ''),
	('\xe939092083c1a43a11633ec0adbafafd', 4, '\x6497f175fa7aa0b2c0ae62e8bbbeb22c9116e911c34447d216a4acdf2a249ff3f2649f1f332bdc78bf0e97a28854ef5223c91a6db31b6f84b80232ad8630d6a6a59f30f4', ''),
	('\xf009bef4edbcb715f44389fa23fb026d', 4, '\x6843b4e30af351cb6a47614c1eda1e26fcc1872f2cfe43f8bd4c94ff465c13f04779efa47478b245792d99c760eb46bd9bf3e5598d2ccfd8b31723d1f7cb35834b33a727', ''),
	('\x6c49ca800c846d584d326e6afcb3df98', 4, '\xfba739f0bf504f9e798cba7492de282c1522b50aaf1cadef49b961816ebc0b6811b2c8cdfae4d686faee6b53e3c4fb9fb21a4f6cfe1bdc8942b5cfe806cf73c541e9aec7', ''),
	('\xda79ff0d2cf58ce8b00a0d0218c150c2', 4, '\x352253a4beab99f69613f4e61807f77c81fb324285cb129c2d28b473f2c7f0d20cace0ab439ef4008f2fbbdbe69aa7348ba162cceb0be150dc745d368d2ab79f2ebbeeb7', ''),
	('\x0041c1333b2f45f7b1387e746adb3e77', 4, '\xa555817c4539f4cced70da08fdf0b92b8e50c1df75c6a0eeb71a06279c619bbeb0c394ffa1e66fa7bc6b14a3dad232f8f5372db2c92714cf3d5211eb8a7f3a77887ef988', ''),
	('\xbffefd76343da4cbc1323982d8a67d85', 4, '\x6602b57542456fe329b074db6b9c521d8014e6e08b855a4339565822e3b90309e3f03cc6f17c7087f82b2652757ed3e8f607e2d1bedf0d308102074158479ae4fcd75bbe', ''),
	('\x697ae182324b00e456fa22b4053d3506', 4, '\x4bec0848d9b9e11cbb0ee4f7295326c3724d8322e8b59fac9cb845d240c6c5c2d329bc6834194873653be587ffb3ab099d2cb345aa0cef8f9a66a123dc4ca1a926166421', ''),
	('\x0040a14b1f646bafe11464a078985377', 4, '\xb5c3d1c5df7cc6c40d9735bac493f0371fd7daa9a46ac4b1b9104b2dbd5b4da410bcf448f6c5ec7548b25ead040be596c493ba3551a2a3e5d8a84a87959751ab43867d89', ''),
	('\x71f0a7427621d392a3a6d41194c6af0f', 4, '\xaeecabee1a4af21f87f515371f3ad969932b7e7230d25ac867e4d980eb4be20dc4b32ee2b177b5b66ab9545e8bb6a4e6ee3e292ab8fe3f35c24f5fec98f76d1189ee7b35', ''),
	('\xc2df9a11709ce4c3cc0eae99ffaaf6f5', 4, '\x967fe6f0b0d4b3527eba9b3486db59416827746e0eec4b24f92dfeaa714f7b9b21f4f14471a085f44f80d41c06a828ddc8c06b4184ac9933f5c715decb6315dfc538112e', ''),
	('\x3cd0d4decf960e0d2896e2328aae38c6', 4, '\x371af0ff20a8a001294716b79fdf9103f621e975f5567380b721b63977db30f4d5680d833fdc56aebb7333a20dc7156a8d2e8e738b7a268393bc5aa9cd9ccf25072c32de', ''),
	('\xb0183ab02d1d62ceacaf1658fdd824db', 4, '\x90f8d74f203744bd25db7673447ea22129776cccd85812681fc9cb207c084ea06364a3f44e98eeeaff2f31d1abb74ce24739146bddfffcfffe2a21fc14b37adbe657b4e3', ''),
	('\xb2e4df4c037577e3ab602921472879fd', 4, '\xac8db4760e35cffda2843fdef84db4cc34b648d780c629b9622ba8bdaabce8779b4730d807703c1e3e2e7a5690eed11bb48d4f216cb48f310bbe33d3f1cc8d9aba3d59c8', ''),
	('\x5b3528a07c04702b47d70f5d24804087', 4, '\xa743aeee04a8f877f27e61e7ddc3e2c7f8605b48601c38b760b375f21ed676b9b5c38082e7c7de0fa3158722abfb90d48c57044a6def67a4985ccff35f15770b8aba25e7', ''),
	('\x60d5f7736de3a24494e3cafc2d75d4d7', 4, '\xc69e201d82b06b0408e49dd820b7abbeda4ca8a47fc5b6bcd228d5b1dd2c88c9af27a313fa9d29923b49628485b0111a6f1d7b609bb9364c30871f30aeea813e3822f434', ''),
	('\x0827437b7c18f1f8ccf5dd6698f76d7a', 4, '\x98300be7645a467286ebf7817cc4d63ea9a624cb42d4c38ac933161e452aa8b5f16a0ac0eb5219ec8c87e07831a2d77d560a1eaa1864f783714bb156a88d2451140bbe73', ''),
	('\x1107a487c0a011aa66ce11c21f3ba5a5', 4, '\x4f99fdbf17c6041441461ff9535de0a7919f7a695b1b1c3e16bf7bf5e60bfd884a89c6dd18cadb05fa53573364bdf57bf09a57e656aafd72b758815bbc3770a9d18057e7', ''),
	('\xb56bd233d6bd44ac85d6e5a1380ccef7', 4, '\x4fb1b056d400b2c0299906b8737550a4994a5c5aefd8fb52bed7be924168fcaa65bf1fcad7a786b5decefa9e30c129be398e00b7edd86a0f29c46e190630b85ead324b6c', ''),
	('\xe715c915b0e53c72234f4c4164d1e73e', 4, '\x41c3d671e3d967464bd9cba27f66a12a5e47ff97849834ef480f85aa05abcb511e844fa9b4fdf051bc6b4cbef061e86a9f818f4db35817e677ba4c61ee6b029bac29f6bf', ''),
	('\xb981d18edc6501819d02630e06eb4e13', 4, '\x7d092f32a31a148c788f864f3d85f33dc76a5b46c5999285f4829b0077e155eda5d9d5905cb22cd78d5269c0ad8cff97ea74ee56d0ad4685bd5d87bac35d3a48e5807a09', ''),
	('\x31c7250bedaa18eac1c2cf725b49619d', 4, '\xd05b1f709901f089433724fc67eba92db2eecd5c7fc01d011cc9c195ff149e9fe6151b0e0959c68e315cc5803a3cd61cea14f52c50b603bbd67521544df53eef4c82b5fd', ''),
	('\xd4b36c7c3bc77627abaaeca95b764adb', 4, '\xdfcbdaffcec22f80e13a23c955a50330f312de064732366105df1c1b9d0b955c2cfcc7c781de5669c336b857d837f15a3b7de9c497268d8a05e6603461356d3ab6dbbc1c', ''),
	('\xff60bc05087a91e78e059ac4cd225471', 4, '\x5225e5011573da07227ada9982ccaf2bc62c77fff86bc0332e826b0225d6d9372ef066a9066c561592e00b8b3cb1c2123513d8f81e49f01f1d7c1cee8e5bae9d9fbaeb64', ''),
	('\x505e5f8e877b24bb2c2ff3ff3c1932a3', 4, '\x671e1db570dc047f95d76b125083246f8e46d1566465e40e96edf1de5eca365491b73e51c6c7df76f383c62dc196c7c578e9d2fed1ef2b3b0caaeada47432bba9485f0e9', ''),
	('\x64c0915a5a74119ed65fdc88e6da6ec9', 4, '\xb13ceb66ce5e9ca48dd5f28ed233748a6d6ad2e1b9d6256abe21e3bd8045112a8228d03b156a9842e6542d343f1edff9052d800ed42ccbe864e806a26e6b8d69e49733b1', ''),
	('\x68e7cc3c5da94aff8271ad470c48d18c', 4, '\x832b881d67f6f54548be472ee21f135d0c01b82ea7ec67b3617de9f5181710cd1e8ec14f1a35b974405eadcff6587f22e94d35f6d0078a1171de8bca3829a2c0d461e97f', ''),
	('\x772003c3900c4ab1a3d75c26242bb9e3', 4, '\x003606c00d1345b4395ea3d23e6c232308a8fcdb62d6c308e6f2544a3068f3583f58430db9b7844a8a49110a88f92078f72bd3a945e4b29f0246bfb9e198a0d120c43c87', ''),
	('\xaa07a9cdf342af3423279bd6e17ea646', 4, '\xb7a791668bcd22374b59065634ec2616d3b9e1da70fbe8ac618b485dfc02a0c7c997e013d3a9b53ed687bf52003d3c60b9ab9bfeb6d883446f9fd9632c03c8d553803017', ''),
	('\xd16ec8aea47ad263c8ab48c2f4b3c308', 4, '\xbf3fdc7b60fa5d2d68efbf01ba3bbd851d8d2a2c2eebfdd1c9d62d96ecfb1f4b1f216c771a0d5ac77c0c5e3b14fc93e0f55f1ada61b7064c3b035287a6100a68de27a697', ''),
	('\xdab1069413ad44fe498004add4fbc762', 4, '\x376a11dc63b1bee8612911abca7b0a9a876c3713b510cf85bf7e3121f5299cfb3dccfefe3a29421206b7a0311378a67c6657412a31c7cb129d922fd999504661237c4942', ''),
	('\xdd2ec4d0c82797b38e976066673c10cc', 4, '\x2212b6a2aad225495cac262bcfe1f36a5c8fed8b19e46c71eb6a49eb9142f90da3070031618748c177a94cb0be1afbdebb773b69d6b7a79d15e2d6e20b2539fd48caa654', ''),
	('\x4042449550e70e78accacf5898527ab2', 4, '\xa4d3024b257131eb5e89da78fde954025f821a127150f146025340eba74542fc9bbc72da02d4751d80190df669e1c559d749040b05a6ab8b7a03020ceaf2e802fbcfee64', ''),
	('\x5f9a25b2f5b9b7c5204dd3299546369e', 4, '\x2823c8b838a86c7d9b5b79af1348b9e910f224fdbbc7ef66d8a32ea5de74b44ece00744bdabccd5949abdfee4d93e0fc6aa226cd9772625f4b2a2095a784d8fbcb56bfc9', ''),
	('\xd05a13b05d9f85232bc1516d1722fd7a', 4, '\xb4c4e5909bd7c36aceead09ae06d55db750b0008fbaf0a673f2074fc9335aba74d71d939a5871692609f023820848d562be4cd2cad1da5f83192369d8ad3a0d6fb036376', ''),
	('\xe9e6bd4127fbc528b8bebef6e28312b3', 4, '\xb7cdd8b6b90103ba2c6b96f5e6204a223da8c844b5425ba5d4666a80edba10d20585dff1fb863a72cc8f5294ac26dd62af6a5a8a7629d899d1441fed9791cad7ccfa0be3', ''),
	('\x82842139530db0f23fc4a99551bdee74', 4, '\x49295e0e8bb619432d3e5d617b6f544f6c74f0ec8feb29f39988d6ea17820961cfab8cbffa5889a505e6029e527f98e89bc663c4766e3c2caf409f654f7b6eb1625df11b', ''),
	('\xa69d918bdc1c935d2cf5fbff4f2698bc', 4, '\xd293d9113925df7c87aeb8094d9348d55ef738fb47cdf4d22fdbb05f88f5ecb398532ce406bbdbcf3a07d2af86f61f8157a3d821584d60a0bcde6506a4a436803f318b66', ''),
	('\xb42a80ae10beba50ae6fb9dee531f7ba', 4, '\x779d51d72aa66b4f0ebba19d5209c5f771893b84bd35385c16072c38932e65ef2933a85e56f03df1b389927f73d8b2cc0a53adbd12cd98d9ab470c28a1394aea9f1346fb', ''),
	('\x084266efb52d0319f704e4bb4e5e07d6', 4, '\x57fc5a9300da701839b83e5af6423def132cf9f98e2e082b1f92add976e5568451cdd060eea12d96030983b427d4aecad737fbb93050b90a155ae121e20e6af074659647', ''),
	('\x59783031368874616b2ffec78ce02dfa', 4, '\xd760746a1fde67f3b3accf96b7f186eadf7f2d24bbed7afd7f390202d8bb1ddffd4fae4e79c0d97f9959bb2c76672ca9fb1ccce237104c7b1539ac9c24b63c0205ec0d83', ''),
	('\x9e06c141b0a173a849684d5b4d54b440', 4, '\x84f0d476dd27f293bd3584500ed956f858a53ea6b718020f4ea6c3a87a463b95b5dfc41b96bf283ad684bc1b33945011397be3d20472309e728cc2a5e2f43a288f389cb8', ''),
	('\xa9da84f76dfbe4a6201548be66a4da4f', 4, '\xbec3e80d10142ea8dc675d75faf49f5adfd683f1d5dfa3fff0ea42e2667bbecc7b40a66a86cb7c72eb2dffe73c57cf32cfe5f658e95b0b8f3e103fab9f097351f0cb577f', ''),
	('\xe47571ac0413f306b304687f00834363', 4, '\x5373aad4fda1b4fd441d0783d891e1c455c1586ccd76be216a04f9b85adb5960c5a438e57364af711ebaa8e9dd4e19c5261d172feaa69f83a501b2f63d0393accfeb3958', ''),
	('\xf9956b866437157c5fd7c83dc314cc88', 4, '\x2ec1a4c333a2e7a8d1d3a91f57a67eddfbc98b577f88ef9044e594806530574faccd9d3bc3dc379c049fdc65f88a7daad26e4b203de3e9188497521364aef429af135787', ''),
	('\x269e4589dae2fe651a451d997d4dcf41', 4, '\x66abfc388fd659082058216326397caaa855a5bd7721d19a0242413809121c07d39b0e39b15e7c3aca90fce9c0447cd3320e462aa74de50aa8853c4a9f46cb461165ea52', ''),
	('\x2cf13c9e07914924f3e0e1f19561d38a', 4, '\x41f9d41fcc9c9f6403297162302ce0237f1a0551b74e865b64167e26098c193b2748c2d49a921ef04503ec400d52740cad224f47a743e43edcad53ac2c030d24a35ad49a', ''),
	('\x6db4542a3fd80db511cb5a5542f04f16', 4, '\x48f602016a44ceeec44d2d3e4256bca20cacdc21764db4d1d7902b76fb3f3adc04a1d237a18142bc6a81ef3bbf1c4b71d4d07d47a701af7b6271b877065a809cfe26290c', ''),
	('\x75a083f3c567fa5dc6d6e402df947979', 4, '\xba1cceeee30e003b9c1b85ccc6151315d8567ec78d28f0d89eb7b04e82f2122f413769c2da69a96e6924d2afbe7df08bec145e58cbd85fb513175bd1bf67b5951dd57bf2', ''),
	('\x8b4751b53d14cfb5b435470a9ecff144', 4, '\x9cc73fa27c138e7376ad8d752312ccf2f155613bc2eafa5b2da5c14bea27a09cdc711744e41287caf08a33d6e0771dc9387bc2601c71e2408196439817ee72adaddc54e4', ''),
	('\xa20e0195100dedf28114d74e67eddb02', 4, '\x378cf4c0f594e410f3d36fa839a01a8ef038eb535d403ef4011b0d66c7bcdc28a762b4a37d09e78fa0060e5ba29459a7d0eb38087cdf6d606673998146d07a9b4e7e5dfd', ''),
	('\xad595bb2af6db9e205e25d6b67f4b2d1', 4, '\xc48d7fb5b7c6bf223fa657783816cec80e34b336bae6461807b91899ead70b48aab61ffcefd8360fb398b439f203fe191216ffe7ad9bf7886b0f70daa0def77cf5c9df61', ''),
	('\xfbc68fa08a34a9ae463a66d45332c8b7', 4, '\x851a9e7ef0c210afadbe34cdfb6995b4c3d57827f3574c19c7fb63320d33fb79b1aecab67573ccad679d98d0df05565d27ffd8534f926d7e293b013f77630cbeacd315cc', ''),
	('\x2ef68835516c996079a756aaac69ae44', 4, '\x4c9d02f1e188b76a05e47a73fa9493d2919371d034f9df586bbcf0935a5767ab03e8074ffb1f5e54dddd0435b37a63691b500182a2a9fdc6be13c54d4621474918290827', ''),
	('\x35b1f2f693bb68a6bab8232af3a375d7', 4, '\x57e9cf5b4399435cc90f4c118ab2d087fcdc8044ae45851a3f498f70776ddf1c923d1867529ec108b94d64cec466e19970bd32c6c928bd92fea93e908a006d04ca306f38', ''),
	('\x3d14859934d80cdac81be907c3c5c3ad', 4, '\xc92605844f1adf1683ae42cd1efe2a70dfd2494386bc5c84d70ee295e45fe008987db63f5ce01fb071983fac5cec99a9a289bb9823abef75b59e671795127eb9d1c4b2d6', ''),
	('\x40c4fac7466c716bdc7239768fc9dd75', 4, '\xe13189e9f8df0fb0c74f868f27145c9805f1797554d6584fe78376864c292e9c1fa013e9d07b642ce801e75eae83b4cd4fc75498b044bc3304edc87b95a622bed841e64b', ''),
	('\x4d217ca197e763c9b37c1d1234288f51', 4, '\x476d87424af9e844df92fa336c142154a0c2c348b0fef9d940feefef055a13051e225d060c734da5a278374606f00a7c5a7693a731cec84b0be4394043348381032f70f9', ''),
	('\x9c31c2a1117aa6ac1edbf95020d520ad', 4, '\xd5b08a7b0a3032345c7ab1a259086e40225461750342cdcd491647090b856d16a7263ab5ed7a1cf1275f554ebb0f38594b428dd3cffe964f6049638faf1c4e6eee0da77f', ''),
	('\xd75132d1cc286df5497b6e8e0aa05caa', 4, '\x952dfedd6ba1b4cb2b4a0b8e8b53212c6e158f77b29aab456b583778b73de3f066c0fdfa15e92235d3889c4362259e27ce2e9479cc7ee7afd75ec115d3b29f7da51dc4ba', ''),
	('\xd8ed4eac5895959fffdbaf79489c390a', 4, '\x62d45024820c422b6b945b428cb76d0ddd112fe5d5700d493688fe3a98fb3eb4e7d70b0488db313a91dc4a663fa79ca5dd1584d1439fc646b13593bff8fa5df859344844', ''),
	('\x46f45d7f5a6be94bb5228cfcc3f15c1d', 4, '\x963fa7e400a7c385ed83d2788cb262bf092a54375e819d708f279dd0581dec9db07e17f7ffc343a2ac98a2dbef5623be15737a16e1317f1cc77e29b86686b0899e717d6b', ''),
	('\x53742715d5918ad6eec151291245394b', 4, '\xdea786ba7aef0e60b5833838f7f76fd079f10ed7e0bf350771f820cb5467d9805f64f5d3c26618361ade6d81cf2e4892a542535e7238e6f2edf9892759a76ec578bc9389', ''),
	('\x57f0839915fbf9254b7c982b6f43079f', 4, '\xd60a2ec8aa9ddf2a31c95d7cf8ee249d001118649bc656d93107ab26d84af0043da03e8a05114563f1c1e389953954a8824caca400f1c07c1ab4c259561e60b2c46af4ce', ''),
	('\x5f6869e77ed1e504a912a2a51a1f31ca', 4, '\x3ef0fb179c701e6360ca19e232556c52fa7bc9097e4f1aa4fa1495a90400ddfb8762778f65b38921f6c319081885e07ad18447e13ba20b6029866105ca8ac5164feaef23', ''),
	('\x68609fd26e884725405a60f5d9e05c5b', 4, '\xbe25c1f49fd88e78c738561f9caf31d0a85f874b69c0c44a70c70d76cd81f984e0569d543dfe1047d49d0591539688b2690fdfd363234e341984754ba50d53181de22664', ''),
	('\x6afbf6132b43ef89ba13959f27dc96f8', 4, '\x31582484e964bb24398b2232bab748af12f87ac0e773f829099e107c414b2394d15d09288436a8555f583f2a51a0ac1c94d4495074d7ca86e5be95535bce9a6eec39ccba', ''),
	('\xa64fa7cdf0a7ef468b63dc2eb96b3ed6', 4, '\x1913e77fd5af56a3f0e2548cda94ef274422fa3abd948345c28a496bfb93020f3e1733dd1f758d9a10dce23f9dbaaa69ed4ee981345facb99e0831cad0628ae4ed22102a', ''),
	('\xadd4c026175df0ef28e8bab98ec38846', 4, '\x87f112cd1c0c84553f287375f1c2945e72baf2f1e772493a72fb72ff39fa2ff95f1e378a1526927438527861678b342cf5f8a2a8f3d498f90991234c64e9796a1a4d86d1', ''),
	('\xbc45a6ada71087937a30dc7be5686350', 4, '\xd3bda2ed5f45fd0acb5b1587da59c2bf811efc387a6304b4fa4061f146fd5c41142bc4d5723aa467a39b0b92ca61a9674d01ab133297f8c5b4a2b2e2adbb0dd377cd9857', ''),
	('\xead9f5605127cf41f6fe74abd508d029', 4, '\xddc34b6d1e780e9dd3924dbac4c4f8b22b0c7ddfab3010b38a5787311ec277bd18cf16834afd4765a9e56ecc370436c4278c879155b060aa629b15ec46c91d8911fb2943', ''),
	('\xec8e2366498bbc845464de5a8b4a4f40', 4, '\xc8fcaef27eef578f1b92444e643cd52847a4a4a592b30f0a8f7576799e1a3e141497372c6b5a2fc129c7fc23b89368a58b0d9c26d9afcfa1df13f0d9ab692d1d362e8a13', ''),
	('\x213d94673d53e357be37290246d597d0', 4, '\x5056d5ee434843fe4b9ef98b5871daae63ca38285a05d99320ab53d2327149e3c0d70af16e4fbec07bbbddf06dcb98e56b6674e50515567855a4b81996c71f8fbd9c4ba7', ''),
	('\x30d1d9fdde372ce9b81a2a2a222a39a9', 4, '\x4f911599e05913eeb8220d86b9d736678600706861c0bdf360283773c5313fc59630ee05ebabf821da83891b7eb7f5ad8d31cf6aa58bfc02a25463e5bea2a0208674c820', ''),
	('\x38890d1f92e6694a5b9796b9f3afc730', 4, '\x7f44e591180a8fa0e9a91d2939d3cd4c9766adc7103ddd729de13147cc820b4663a3194399eca049750483052efd90e4bfb30f7f9723da3b073a0ed213ee5f90cc173816', ''),
	('\x3a6a3e5404d4663b77733ceec7df925f', 4, '\x582465ebf4083666f8e7249b71e88a2258e5c8110535e8a768bba50b04435afe5b3580266068f8b058ee837ca0b0a252b7dbd1e93d037150be9a25c40d821932c0e0d9ef', ''),
	('\x418f5bb7f048cc4a6f273f5459492494', 4, '\xf4affbe7ad9e1b2298fa099b114fed7bdc22676b7d53b0b26821a2024881c8fb630748ffa19a92093d359f7a61cab292da9f60807f3cc4a63bd2640823cb14e1a6e6b888', ''),
	('\x4e8ea5ffa10c4c0d95fa240364fd58f4', 4, '\x4734d211cdd811f6138aa7ce4b21ba1efefd8aa31c75e3e062fe94d3a34038b09a63d4d75ce2c9e6f14081063643c1c2bfdf59c0ba22b879d89ffe5595ffb9d0e3666693', ''),
	('\x56aa659dee3a6ca7814f524761705780', 4, '\x0e7a3003bf5fab8e4c4107e2b4281f14610a0881131324268ebfb4957fab03f2f1e3c910e44c13699f12cbbad041de3c2f221606d5f6a71514afbf02f9b8c145ec6b64d8', ''),
	('\x73c517b991ee8c0c0a3f86ca50ba0e42', 4, '\xe9a582390ac8a2de3d2ff0c6b2dd5582d51fe20ed979199bb1fcbe8fd8f8b61019b12bd68521985db6e5a4ae144f5dd89626b69b020907e4b498bd93c13d165459e1313a', ''),
	('\xcaa40c5845f9e53831fa9806bb601643', 4, '\x7924aa46e7029b193c016f19a4bf2f6cca4be9af3fe55ec74e6cd5fdcbd827d2c33e8b344bb87ca63d2e666a0df05bf04e38907709f682dc6fcb9a5ebff6a100c4e3ba80', ''),
	('\xcf586ff3318d04cb7cd750fc5e289d67', 4, '\x645d8efd10ec2325c6eb0db363d205d6a86395d6da155561fa89837f712a797ed976dfd16735ebc1bc8a78948aa5e5be46cafa67171cf9f54c55c57ca8a7a8be730baca9', ''),
	('\xdd3bde880481dde0de569d9b650985f7', 4, '\x5f8929fc89c3c7eee97b86eabcd12da003c032a99e1d7caf22c2051055ea5c4442c97cd60d42456d0866a620b3be19b4a272dad7c2ef241f820165be75796a6d010b4a0a', ''),
	('\xfc8192e0481b5a0129e90acd6116903a', 4, '\xc30aad080cad0b717105624c0a4018f201ede476d2faec5f30369886975249fc3d5fe970a6e441c1a36dc0e726739e0ec629e312a6ac068bc0826024a79ef8f0812f9c17', ''),
	('\x11c2ffccc018699a2a87ae8eb385de96', 4, '\x36d3a625ec220c96303e8161dd3e5a3bcde6586cbe084c913cd44294b235f06d3835b43ea9753b3d42a099c494fdf74d575cd46377c2d059bbb6280ce88b9cb79c1ef91a', ''),
	('\x1b48dd6d63b417ede79df702d4eabb3f', 4, '\x38555bf1ab80f028284ddd49c3d22e2982d94c3a92b3c07b8a4dda6803f30dec158be760d8ab0d48bf78e0fbeb6698854cc368bdcd9ca99689c92e923b0bcc886806586e', ''),
	('\x1d1fd55daad963fbf7280c0eb1f50995', 4, '\x497916889a82fe63049bf8807f451133151acd346185d94b9aabcdde55b60a94eb34fa9fb1d24dbaeb75b71f2aad5119e3bbed7a795bf2407d06b1b4c314f3bda72c7d6f', ''),
	('\x21cf1796ecb4d9fd728c3a3a70da13ab', 4, '\x55a952fc9518ce464ae53364d6bb475429be1a9210d88e148f3da9660d281d72efea5c6fb3aea881b96d5878db440f53a28b7eee9fae13d01c6fcee91e9e007e62db0cd1', ''),
	('\x55a72a80ac9acce88aaf57222e0b6018', 4, '\x4a48848dc8cc5d8b02fe9dce171ffa7853509ee973a4ec42ccc79faea2917fb1d9e9acba6a27dfb728f2a5f01a77a073e321ce677e6aa58947f015d04fd8de11c6a1ce7a', ''),
	('\x66e7f9af19b6158d1cda83c44ac067a2', 4, '\x544e5dab010160a93c48e2b44212e62e9bec16c1b3f7af400f529e4d480df7720b776e71ddc018f576ac0c88087c14e60e6a41fab2a95b2c022ac8c336f204a7e6e4fe56', ''),
	('\x9c1e2fd6e71387eb3d7199a7cac0d567', 4, '\x52adc27a025e35d135caf02e39bef1c2f051bce552a6e1e246ef26bb7c471272ed567e106f0b466f7a34f80a85957923b6aa7dbd3a47a48471466c7fa1d707a3b495872b', ''),
	('\x9dda9a39079f36f5bca49e9b9a18e9be', 4, '\x7aa5f3b3559df69174068aeef0f01002ba669966e63dea55df769e9f5d41fab6ab0aaefaa5d0b5ae6c90d01eab2ec85bf854dab290d55c15a9f71b20faef5f0fe1eceda7', ''),
	('\x9eb34be05ec9e4d8b4f4ba3ad23f5bec', 4, '\x3ea2963261cf2c2120a51cd5c2a73f44293220dbdbf62ca0d8a89b2a1d763131d02a3965e28274784184f37088894db4c9923735fb52379ea3f32582411de0252c5b8e31', ''),
	('\xac8b1897c019fa3de75b10be1f10efa6', 4, '\x5e388d9e807566775bd6928ec2ec83c86d0e05173194dc2f91bc81913a4f8968b9bf42166585c9e99c10a33977af602cae48c70581abcfeb3f67ebdd1d3907ddd118ff82', ''),
	('\xc3c4fc76de91b99c86fa416e166c7be2', 4, '\x1652d124eeaa8877bc086119c5ba7daffb79114e91f79d8792e1437e513beead90b4422363018e15599566f1196ba0d8a979291162ff485dad1c02ae8bda84c1bcd6a9f1', ''),
	('\xefb5ee968adbc73bf37f2e79e241575a', 4, '\xbea0ef2adae2778dadb1f9706dfb33e91a87e65504054b8b9c35f051f2e0ec945614cf5633980aa7f0f5facba5b764041b99a9d07ff59c2ba975386bdd19e4a58b922915', ''),
	('\xf7cbdad61f46fc7088a29493626bdfdc', 4, '\x7c81de9d0a725e451b2ccf129641f43e78c4e9f2655bb7ac7ab4120f1419d8d048301420ec057e52626c05be7e8ba71f6a55b92729988a2484c367f75d3fa079aa31b927', ''),
	('\x0b825218c898671a5bb1a641d619af7f', 5, '\x851511aa7758cdc8d88a46e54a46dbd5b2eae296005cc9fdcf6990e594a61b0fb8446851e0ad41252fd8d03c6bb60aed23451251b43d3657010b861d1f1760767d28ff95dcb915d6739598abfb556ef5fc1eeb07fe55658eba175294f2a2ed4ff3024e0f31d9309ca44b62c261adad62afaad597995af4f68b94ba18557c69e7227d583f', ''),
	('\x8ab37bc2cd501d363d8437a26cfa180d', 5, '\x214727a6308c7e6b5897b9a73930289728c98826ef6fe8330ce5199ac15f0d5973ea76bbd43043c5bf86af69fb9296bf0ab7a7a45835463a957e91374660beab8e0b290bfc56af60f471166426bb1eb22d06f4fdb5622d2241425769122ab6e2304d752076d270d27983a42be2d274ded32c93c6375f7f7f124fdcef2184ae24d81473c3', ''),
	('\xaadc29f113fa86ff48f1bc5d4058a7b1', 5, '\xc3aa7ff95d0b43197ddb48d9db106f3bf23380e2348e328a261db82985aa31d3890fbcc011666d71801b75bff7ec2c146473831105df06912b53437792a85053418fd48ac30a96c7488b2cb5dab805d059e87e6880d34c148ab3b9515d1abff06bb747086240c1016b79f75039a6a91d2c90828c9516bf74d1560f9562d86452f945cd30', ''),
	('\xc762fc0fd9e1f1b0d49a3096e4904f65', 5, '\xc6e7aec8f2548cc3991d1682b7d17f6044cdd2a663fb708a73a34aa9089c90ef123fea1218525d1db61759c7d4088adbd2456062e9d24f340ffc67a996d5fb80388475b3813c514e1de3100423407814d1da31271d71ec20c9b18c36b4e4e9e90a6704ac76b22972e7b10da9879064cf65dd0813375b05cfc613ba227bafac72d1b43d5a', ''),
	('\xca940340b1ab1c530557f748092005cc', 5, '\xb862d59123ba645b55229901a26320df690dd48ef374c514f12fa439077050a7aaf00f9c25a7d366c98046fa3fe9ea59d859e599cfcadd2da31c02d9bd63dc23a51bb9dde596be749ae263743af254539fd392a7cfb7b5bc137fff2f0241bc4a5bccfbee1e988b59b63c583fb0965f3d2b0e140ed435cf9e96505152ce8e35865b5f6301', '');


--
-- Data for Name: seen; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.seen VALUES
	('\x1aa550e7d5edc9b7b71f1e90d6296e23', 19678),
	('\x3fe90f944b19644526e26bd136723cd3', 19678),
	('\x4e5180c64fcbebbd91d303d73ee88f1b', 19678),
	('\x680070ca0dea32b84a39f24cd86a0775', 19678),
	('\x6f6a0942255aec5500000d521210c6e8', 19678),
	('\xbb37ed05cd5037684475699ed8f8827b', 19678),
	('\xc6b5f8a58b51357cb7b9ba95a98814f2', 19678),
	('\xd10de5ab06aaa8b5f22c0ded8bf39a7e', 19678),
	('\xd2eae7be1381283b3b69382c232fcbcb', 19678),
	('\xdaaf99ec41d89a6d115e0829315b5b71', 19678),
	('\xdecce5accc22f1ce92d6f581b6325160', 19678),
	('\xe65807520558e3726ac059987cf82e0e', 19678),
	('\xf88b99166188a128365a31b43f0aef6a', 19678),
	('\xf93c3a07519a2dd0137826cd155600b8', 19678),
	('\x28127117b0ec0b3b9b2926f0ad346090', 19678),
	('\x5cbe663f8e03a665788498bda5564554', 19678),
	('\x6a744b547b6bcabea55c3c0c5a8de5d3', 19678),
	('\x6e6cbeedc3bb20569f09700154a49503', 19678),
	('\x1d9047d140c60659a14e198a38a22f19', 19678),
	('\x39b1d1eccfaba0dd1e48f9b51cee9baa', 19678),
	('\x5ec7b8aec38bde4279b52514c8096eba', 19678),
	('\x686f34871a55d4b6b8bdc08c5f28efd0', 19678),
	('\x6cbd4a2c7354b5cb36a2671efb2779dc', 19678),
	('\x6fe84e09bebee399cc0b2d5b6dd1f9b5', 19678),
	('\x7b872b7a9e41b786cecd7b49c1021738', 19678),
	('\x7de2973bc28a7976190a85cb704ab604', 19678),
	('\x8a8dee7b3c827c885f27bc0d0fa279bf', 19678),
	('\x8db01349f652734148034d859a35361c', 19678),
	('\x90308be311469a93579a6b29d2e30df0', 19678),
	('\x90cec84378390d336f272e0ee22e9e8b', 19678),
	('\x986a73838b9014581c2f92c0d763aad1', 19678),
	('\xba62574a34af471480fd61e7282e066e', 19678),
	('\xc5db303129d14680738d2202dab6876b', 19678),
	('\xc7a48fa9c6edbda93106caea613ea49f', 19678),
	('\xca317bb2c4a43e0bbb58df9bfa13d726', 19678),
	('\xe2b46a9ae106a4455452d5ba1070aac8', 19678),
	('\xe976d32abb43271c100f64f5ac8f9ee1', 19678),
	('\xebc9fd1bd73175eddbd73e0298d93b39', 19678),
	('\xef877dd0605c317379a6bedd715fce3e', 19678),
	('\xf0513f0bb9e7439fd13f3b91fbd94744', 19678),
	('\xf40d3d9bf0540de0ad16f6143e952825', 19678);


--
-- Data for Name: spilled; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.spilled VALUES
	('\x01cdfc70a8cce1abbbcec124da7edd7e', 4, 1, 'release:0.22', 1),
	('\x07d5b5b88d0ba61944c6c3b0b3454535', 4, 1, 'release:0.95', 1),
	('\x0aa7d0c0e888d7a7e09806264b47e3ae', 4, 1, 'release:0.99', 1),
	('\x0d050664678e0e234c8506d3ff8945d5', 4, 1, 'release:0.76', 1),
	('\x0f22335d8b75e04955c4e69684af298e', 4, 1, 'release:0.59', 1),
	('\x111f97d33c7c6cd4cf0a2785083e16f6', 4, 1, 'release:0.64', 1),
	('\x14e596abecc9589e09477f1e44109010', 4, 1, 'release:0.98', 1),
	('\x16665b4c5a9e1706e977383785d2352c', 4, 1, 'release:0.86', 1),
	('\x16b08522004251c9c729e66e074fa738', 4, 1, 'release:0.73', 1),
	('\x178c366766fb85fe94db7427b3081ade', 4, 1, 'release:0.12', 1),
	('\x1c50ccada6d19de92c9b6a8566a408b2', 4, 1, 'release:0.25', 1),
	('\x1d8df9e9dd82d4c6d5cd4ab207a02b18', 4, 1, 'release:0.88', 1),
	('\x1db0288c59ba95db7e9f0a25924ced13', 4, 1, 'release:0.31', 1),
	('\x233393503235c30f064bf5e1e150e7c4', 4, 1, 'release:0.16', 1),
	('\x2698a30878bbc525359c82d273a20e5d', 4, 1, 'release:0.97', 1),
	('\x29bea3ede490a3ae88e53191c37bc279', 4, 1, 'release:0.13', 1),
	('\x2d4a98a64e2a5d04915db54eaca70818', 4, 1, 'release:0.32', 1),
	('\x2dace80b0f871a79dcce548bb9d22dea', 4, 1, 'release:0.74', 1),
	('\x301df86c3e913b3ff3847a005aa68f6e', 4, 1, 'release:0.67', 1),
	('\x326d39cf36937614687402dd4dcc725f', 4, 1, 'release:0.78', 1),
	('\x3280ce37b6453c01a11f413e35efd52d', 4, 1, 'release:0.85', 1),
	('\x3306dc2db7e7b89beb032a787fb86ec7', 4, 1, 'release:0.71', 1),
	('\x3576c88e35294075ff1408eed0c3e8dd', 4, 1, 'release:0.91', 1),
	('\x38918b95a47bfc639782332d89619fdb', 4, 1, 'release:0.90', 1),
	('\x393d7a4980cee7064faec65c0b7ad289', 4, 1, 'release:0.35', 1),
	('\x3da2e16a4464174b6476290b2bf095df', 4, 1, 'release:0.63', 1),
	('\x3e4b366999dfc361395d12941f874dc8', 4, 1, 'release:0.37', 1),
	('\x3e7eeaecfa43cf3ab474c350fd41ecaa', 4, 1, 'release:0.48', 1),
	('\x41c965e985edd890babf36ffa2a03f6e', 4, 1, 'release:0.51', 1),
	('\x421f664e61630b8b9ddb38b500bd56d2', 4, 1, 'release:0.96', 1),
	('\x43ece204c92eae8b0ce74757bd7e1c98', 4, 1, 'release:0.87', 1),
	('\x442d75666aa6a0468df27fc81fadebe9', 4, 1, 'release:0.89', 1),
	('\x450a2cb87b6e1abb6a187db0b1f3d6f9', 4, 1, 'release:0.26', 1),
	('\x4785a992c6b1329f9842f8482116a94c', 4, 1, 'release:0.72', 1),
	('\x48add922e3111d19521247cf41b16d74', 4, 1, 'release:0.9', 1),
	('\x506687957663aa4db32264e89ada8ff5', 4, 1, 'release:0.77', 1),
	('\x517248992cf80898ebcf6b093d4e0a4a', 4, 1, 'release:0.53', 1),
	('\x52bebe1e1cf72b53808f04f0a212755c', 4, 1, 'release:0.70', 1),
	('\x5b272b9001ea0829774d4e90f63df5bf', 4, 1, 'release:0.57', 1),
	('\x5f05a9bb501599de42dbd81812a2ecd1', 4, 1, 'release:0.40', 1),
	('\x5fd0347e92618842ea45b09e91d7a02b', 4, 1, 'release:0.17', 1),
	('\x6126dd85c4da05cccd25899b2c83e991', 4, 0, '[0,0,0,null]', 100),
	('\x629dd8d213634226739bdc75a7b266d9', 4, 1, 'release:0.30', 1),
	('\x62cbc3294e1967461a3c68f45c9c9672', 4, 1, 'release:0.20', 1),
	('\x63eb6a3e0723050b15567ff75420f1fb', 4, 1, 'release:0.1', 1),
	('\x64bba16a0a6a262b2a15ba1e891c338a', 4, 1, 'release:0.42', 1),
	('\x69d7a43e0f1ae0a5c187050785a12a74', 4, 1, 'release:0.34', 1),
	('\x6a87a2603e7219bebbdee7ccb5dd804a', 4, 1, 'release:0.43', 1),
	('\x6bc8c086f34702a142186b8fbaaf67d0', 4, 1, 'release:0.65', 1),
	('\x6cb3728056c765a0d543794541878fe8', 4, 1, 'release:0.3', 1),
	('\x6da38b401648facb6ad9c54c30988668', 4, 1, 'release:0.61', 1),
	('\x6eabc60b7857dfc7140cd61431aefd4a', 4, 1, 'release:0.62', 1),
	('\x746331258840561e16bd7aba4ee4f564', 4, 1, 'release:0.11', 1),
	('\x75073b859862d6ede7cc4b6f04f3ac9c', 4, 1, 'release:0.79', 1),
	('\x7ab0307b04ea2a9af054b900c84af370', 4, 1, 'release:0.41', 1),
	('\x7b055fd0362e961b1ac6824c4e80267b', 4, 1, 'release:0.60', 1),
	('\x7db55bb55a9e59c0cd141ae97345a9fb', 4, 1, 'release:0.46', 1),
	('\x7e7467846adadf0597071ac0e19a6527', 4, 1, 'release:0.39', 1),
	('\x804cdd298ea7018014cae8917a8cf7f2', 4, 1, 'release:0.14', 1),
	('\x81747cda141e47f894d2ae8bb1c16c7d', 4, 1, 'release:0.54', 1),
	('\x81ea9c79efcc36c3edf2e95c5ca178d3', 4, 1, 'release:0.27', 1),
	('\x83ab47a1b570cbc1c78b5e56ab1532a0', 4, 1, 'release:0.66', 1),
	('\x89246d8dc40800dd811b5d77a4c55b6f', 4, 1, 'release:0.7', 1),
	('\x89674ffcf67f6d91ccdd63214d02a277', 4, 1, 'release:0.45', 1),
	('\x8b61962902376b06d483b50ec53a26fc', 4, 1, 'release:0.52', 1),
	('\x8d07346900b8d0594437802a64982e23', 4, 1, 'release:0.21', 1),
	('\x92bafa4ea3adb04f2d57c753f90fdd3d', 4, 1, 'release:0.28', 1),
	('\x95723777920392bec55e8554201e7d06', 4, 1, 'release:0.44', 1),
	('\x999a9b7918343346b20103345189602d', 4, 1, 'release:0.36', 1),
	('\x9b8d3ab4c3ccfe05df5e7bfa6aa78f44', 4, 1, 'release:0.5', 1),
	('\x9db01deef95cb932653683cc1db7e473', 4, 1, 'release:0.93', 1),
	('\xa661c28ef3e9e2bf8bc23f4816db66eb', 4, 1, 'release:0.18', 1),
	('\xaaf2392a03bab7ef5ccc5fbda2459088', 4, 1, 'release:0.80', 1),
	('\xacccb4ed846d807766d851da61e8e477', 4, 1, 'release:0.2', 1),
	('\xae0c2377521a9bea91219da901f369a4', 4, 1, 'release:0.68', 1),
	('\xae17cef879cc2fd687e7da1ef360e9a4', 4, 1, 'release:0.8', 1),
	('\xae3d17dddd920bc802291bc11285c698', 4, 1, 'release:0.24', 1),
	('\xb141f76148496886f5115255bac5a6f6', 4, 1, 'release:0.0', 1),
	('\xb357aa7a74467e410133dc07db62700f', 4, 1, 'release:0.19', 1),
	('\xbc5cb6bcde4b74ac48deff0bb970f8c3', 4, 1, 'release:0.6', 1),
	('\xbdbec90ccdee48b7b0574cb61eedae70', 4, 1, 'release:0.94', 1),
	('\xbe0fff3aefb02aeaab95cb2e37d67e1b', 4, 1, 'release:0.33', 1),
	('\xc2031b47e2f1339f581e89a74b2e19b9', 4, 1, 'release:0.49', 1),
	('\xc2392e7d411414e94fd5344c05ba22aa', 4, 1, 'release:0.92', 1),
	('\xc2ff21440ec99684e5aa1499b6cf53d3', 4, 1, 'release:0.4', 1),
	('\xc9a20c3ac48e27869389990e61907d75', 4, 1, 'release:0.58', 1),
	('\xcb194e5eb5e8768c98178b8fa8d31056', 4, 1, 'release:0.81', 1),
	('\xd0248041060c613ce5f45b129dc3c3eb', 4, 1, 'release:0.55', 1),
	('\xd0a566834c0bc27bd3c3bb39abd269b0', 4, 1, 'release:0.69', 1),
	('\xd67ac600d12cc6951f0cf77f47412387', 4, 1, 'release:0.82', 1),
	('\xdc21ec4feebd9c1e0e10b7775201f60a', 4, 1, 'release:0.29', 1),
	('\xe769f958176a4a39f70471efc2e91b16', 4, 1, 'release:0.50', 1),
	('\xeac38ef7329bfa3c490e4582f1b0ff28', 4, 1, 'release:0.56', 1),
	('\xebaa536c7b770faf22ca79598f3aa63c', 4, 1, 'release:0.83', 1),
	('\xebf0db7ebaf0e20b9683af70975fb3e3', 4, 1, 'release:0.47', 1),
	('\xedcef7600c046a94f2552fabb1f8d9cf', 4, 1, 'release:0.75', 1),
	('\xedd04c2a7fe43ff15a90551f3d2d128b', 4, 1, 'release:0.15', 1),
	('\xeec75231b33951b948d5a5cb855b6eab', 4, 1, 'release:0.38', 1),
	('\xf181b7332daf81c97a9b8013a5046560', 4, 1, 'release:0.10', 1),
	('\xf4928279a9d94274b2a30617651ea049', 4, 1, 'release:0.84', 1),
	('\xf558fb3e29f098637477f815a3cba5ae', 4, 1, 'release:0.23', 1);


--
-- Data for Name: tasks; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.tasks VALUES
	(1, 'a8ab364761a6d295082ac734331d42834d725f9658c909cd10ead96d70f365fd', '{
  "version": 2,
  "kind": "survey",
  "name": "app",
  "analyzer_key": "6085aead03aa3398d87b55ee2d45edbe344d903dc64ccb7fc24818eb1d634135",
  "hash_seed": "a77b676dca5739701300a47e738f4de20f854002918d3feb4d147c1f2ae604aa",
  "min_batch": 10,
  "window_seconds": 86400,
  "reports_per_window": 1,
  "metrics": [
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
      "by": "os",
      "reset": false,
      "default": null,
      "edges": [
        "0",
        "10",
        "40"
      ],
      "unit": "ms"
    },
    {
      "type": "event",
      "name": "run",
      "description": "",
      "column": null,
      "by": "os",
      "reset": true,
      "default": null,
      "values": [
        "format",
        "check"
      ],
      "max": 4,
      "edges": [
        "0",
        "200",
        "800"
      ],
      "unit": "ms"
    }
  ],
  "questions": [
    {
      "buckets": 336,
      "rows": 1,
      "subset_size": 1,
      "p_numerator": 3861061302,
      "parts": [
        0,
        2,
        3,
        4
      ],
      "weight": 6536013
    },
    {
      "buckets": 28,
      "rows": 1,
      "subset_size": 1,
      "p_numerator": 4256414856,
      "parts": [
        1,
        0
      ],
      "weight": 3463987
    }
  ],
  "clients": 100,
  "every": 1,
  "window_offset": 0,
  "budget": null,
  "discovery": null,
  "anonymous": true,
  "consent": "opt-in"
}
', NULL),
	(2, 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', '{
  "version": 2,
  "kind": "survey",
  "name": "app",
  "analyzer_key": "6085aead03aa3398d87b55ee2d45edbe344d903dc64ccb7fc24818eb1d634135",
  "hash_seed": "37a7a904e8a3d9639435fe48a430c3fdc0b43ae649f12e2052531a39913df6e2",
  "min_batch": 10,
  "window_seconds": 86400,
  "reports_per_window": 1,
  "metrics": [
    {
      "type": "boolean",
      "name": "dark",
      "description": "",
      "column": null,
      "by": null,
      "reset": false,
      "default": null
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
      "by": "os",
      "reset": false,
      "default": null,
      "edges": [
        "0",
        "10",
        "40"
      ],
      "unit": "ms"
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
    },
    {
      "type": "event",
      "name": "run",
      "description": "",
      "column": null,
      "by": "os",
      "reset": true,
      "default": null,
      "values": [
        "format",
        "check"
      ],
      "max": 4,
      "edges": [
        "0",
        "200",
        "800"
      ],
      "unit": "ms"
    }
  ],
  "questions": [
    {
      "buckets": 1008,
      "rows": 1,
      "subset_size": 1,
      "p_numerator": 3210444319,
      "parts": [
        0,
        1,
        4,
        5,
        6
      ],
      "weight": 5831499
    },
    {
      "buckets": 28,
      "rows": 1,
      "subset_size": 1,
      "p_numerator": 4256414856,
      "parts": [
        2,
        1
      ],
      "weight": 2414162
    },
    {
      "buckets": 403,
      "rows": 370,
      "subset_size": 7,
      "p_numerator": 4214977145,
      "parts": [
        3
      ],
      "weight": 1754340
    }
  ],
  "clients": 100,
  "every": 1,
  "window_offset": 0,
  "budget": null,
  "discovery": {
    "version": 2,
    "kind": "discovery",
    "name": "app/discovery",
    "analyzer_key": "6085aead03aa3398d87b55ee2d45edbe344d903dc64ccb7fc24818eb1d634135",
    "hash_seed": "96e2e1683455d24667407fa3e48e482a0410547344967a4d01c70ddaa9c31f78",
    "min_batch": 10,
    "window_seconds": 86400,
    "reports_per_window": 1,
    "selector_key": "92faa95d2a06be717f03e07c81ed7a91a8a7891377a90e42b253e81d57007a26",
    "rule": "optimal",
    "selection_epsilon": "8.0",
    "selection_delta": "6.83e-12",
    "max_item_bytes": 16,
    "oprf": true,
    "metrics": [
      "error"
    ],
    "window_offset": 0
  },
  "anonymous": true,
  "consent": "opt-in",
  "independent": true
}
', NULL),
	(3, '2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185', '{
  "version": 2,
  "kind": "discovery",
  "name": "app/discovery",
  "analyzer_key": "6085aead03aa3398d87b55ee2d45edbe344d903dc64ccb7fc24818eb1d634135",
  "hash_seed": "96e2e1683455d24667407fa3e48e482a0410547344967a4d01c70ddaa9c31f78",
  "min_batch": 10,
  "window_seconds": 86400,
  "reports_per_window": 1,
  "selector_key": "92faa95d2a06be717f03e07c81ed7a91a8a7891377a90e42b253e81d57007a26",
  "rule": "optimal",
  "selection_epsilon": "8.0",
  "selection_delta": "6.83e-12",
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



--
-- Data for Name: waiting; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.waiting VALUES
	(3, 'c9d35c7142581f3435c4b418a65bb0d2c088fa6c63d761bb3af65899ae24068a', 19678, 15, 15, '\xc5415f445daa0a98d418a871eb27a3b33c8a411c53d473adf039f729f42227d0cc133b541c6707710f23a93281da60012c9607dea931b63cecc1b71a8e8b75959e0d2350fd08e5a17e711d99a7e56343839e96ef28b0e5e372bfa06b3434770afc98e290bb2d6f5066fcdd7d2260ec9e5fa87e1ae6384286c7b7e2d9ee8c6aeed4a7424bbff58142fe961c43f0121f7302f4386dcf6641f33a9fb4a183114f6437fbbcb77ecb17d9115262045ffacf95bd73aa3f82db2f314f7d1bde9e5b8788fded191c474df5c7c94eea2b23fa77f11ade9a2532e0c2e705a09f8b92109ed77afb7a7e85a73bb777e6c91d4b6e115b5300fdc6e9a48f24af6fb48a66950c3c78d566ccf4f433bd239fe38fe9139051c01d0a21f6c1ceb590d9ebd335891171247c51c62f55b58cb621a2654122562e0d335009cb6fcdf9e542b8409012eea508b0c237ef2b31102e22a05ef6879250a4389fb7cbe03b0964b6e19d4302f817fa82b6bc02466f546da6826d7554734a9308070ce28a4fcfd10f4f6bdf0a2183b66f0de542a0de6bdd2a98f970fc35b8b9c3b2559f8d811b322304ae1ac61113a27fb948fff309114b18fc093938577623223bd2f3cd63d84bfaf0965405ce6deb20869888be25829fe40860148c8fa7b5882772af366814df1eb907a3c671718702932868c6c6ffc5db52731bf058f41487e2a0fbd90f62c8de22c6d19337a5ff111a4cd3df978f6c3106ee3112221a13fe96b1ed5a7432ca7ac842cb9053d3'),
	(4, 'a8ab364761a6d295082ac734331d42834d725f9658c909cd10ead96d70f365fd', 19678, 103, 0, '\x1d6f1047cccd13261870cd099012ddebcc6d68605160512080775758e63feb3edf55feeacbcf1e25013d9329ec009d10f5b3fb0be297ed6cd4a5eb1103fb0e45a9b8b51046cddcb720329050a945406f12ee3cd9a89dd024b08a8e743eb5dd70732486f16b1507da3a2c6d912b63c4b360b5475e228bb24e4bad86580a11fb1fd0da6439514c626a49b06e017f1899848827d2dac36098bfff7a13f9869664bc3e86ae984d73f979138c210be3d6eadf974ba87b9cc68402bf8978877ba806f432db4db1345e178d3f810729b7b3bc823ec753adc2a37e934152eb30af72148f7c1ef885f8ed575a4184753c8dedb10710f0ffa213ee0aecb355584f7134986d33338a8d3a4d4d3869df12ef2ac581aeddaa8ece09e9a6f99718165dd0f459660943b2049ffa1efd00705e3557cdd911f205cb730eea97b2f5d0c635aa0eca5e78800227da8b5a7aea958d9d54ae9978986a274b69e40b7bde2e2cce37eb2a1a80838298e7bd310996b53ec516e8cefeb582937ebd6f973299ec96e36111395f1118854d898d7dcb9d1b0bb9d480f4d9851ed9a808b1e9e1798d7b02a134ad4ae906ef5023783a4c2ec4cc5a6e8d347e5755f71ad82f8c3a3d06b5d7097b876c598eaac23a8607432b250be06c98cd481442d6cfc524b32a78097040dcf777d4dceef9afb0f34cb83cd6bc526e4d20e2861e785c4e362663da475b4c1bbadaa0dd423d3a13ae999f5fe34c9307d9bf7aa1c403e0de80e1162986f74b7cf8def5'),
	(5, '2362e30ae7ef6cb98353de98ebef1a8102d8865bd1bb1e0865f4f860705ef185', 19678, 5, 0, NULL);


--
-- Name: files_file_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.files_file_seq', 4, true);


--
-- Name: oprf_keys_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.oprf_keys_id_seq', 2, true);


--
-- Name: tasks_position_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.tasks_position_seq', 3, true);


--
-- Name: waiting_slot_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.waiting_slot_seq', 5, true);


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
-- Name: parcels parcels_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.parcels
    ADD CONSTRAINT parcels_pkey PRIMARY KEY (id);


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
-- Name: spilled spilled_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.spilled
    ADD CONSTRAINT spilled_pkey PRIMARY KEY (digest);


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


