import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { never, scratch } from "./support.js";
import { DAY, MIDNIGHT, survey } from "./support-telemetry.js";

/** Runs tools that share a state file and a shuffler. Unless `timed`, no deadline ever passes. */
async function machine(context, { timed = false } = {}) {
  const self = { path: scratch(context), bodies: [], said: [], wait: () => {} };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString("hex");
    if (body) self.bodies.push(body);
    if (body) self.said.push(["check-in", "release"].map((x) => request.headers[`hushcount-${x}`]));
    if (body) await self.wait();
    response.writeHead(body ? 202 : 200).end();
  }).listen(0, "127.0.0.1");
  context.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  self.run = async (code, { day = 0, release, changes, before = "" } = {}) => {
    const script = `
      import { Telemetry } from "hushcount";
      import { fileStorage } from "hushcount/node";
      if (${!timed}) performance.now = () => 0;
      let now = ${1000 * (MIDNIGHT + day * DAY)};
      ${before};
      const app = new Telemetry(${JSON.stringify(survey(changes))}, {
        url: "http://127.0.0.1:${server.address().port}", token: "t", release: ${JSON.stringify(release)},
        storage: fileStorage(${JSON.stringify(self.path)}), clock: () => now });
      ${code}`;
    const command = [process.execPath, ["--input-type=module", "-e", script], { timeout: 30_000 }];
    const { stdout, stderr } = await promisify(execFile)(...command);
    assert.equal(stderr, "");
    return stdout.trim();
  };
  self.count = () => self.run('console.log(await app.recorded("startup"))');
  /** The times of the notes, each of which asks the next start for a turn. */
  self.asked = () =>
    readdirSync(`${self.path}.notes`)
      .map((key) => JSON.parse(readFileSync(`${self.path}.notes/${key}`)).at)
      .filter((at) => at !== null);
  return self;
}

test("short-lived tools end by themselves, take one turn and keep every add", async (context) => {
  const own = await machine(context);
  await own.run('app.add("startup", 100)');
  assert.ok(own.bodies.length >= 1);
  const endings = [
    "",
    "process.exit()",
    "await app.close(); process.exit()",
    "app.recorded(); await app.ready(); process.exit()",
  ];
  await Promise.all(endings.map((ending) => own.run(`app.add("startup"); ${ending}`)));
  assert.equal(await own.count(), "4");
  assert.equal(new Set(own.bodies).size, 1);
  assert.deepEqual(readdirSync(`${own.path}.notes`), []);
});

test("a turn that an exit cut short is taken at the next start", async (context) => {
  const own = await machine(context);
  await own.run("process.exit()");
  const waits =
    "while (!(await app.spent()).total.reports) await new Promise((go) => setTimeout(go, 9));";
  await own.run(waits);
  assert.equal(new Set(own.bodies).size, 1);
});

test("a value recorded after the last round brings no turn forward", async (context) => {
  const own = await machine(context);
  await own.run('process.prependListener("exit", () => { now += 864e5; app.add("startup"); })');
  assert.deepEqual(own.asked(), []);
  assert.equal(await own.count(), "1");
});

test("saving a value does not use up the turn that another's exit left", async (context) => {
  const own = await machine(context);
  await own.run(`
    await app.flush();
    const note = JSON.stringify({ name: ${JSON.stringify(survey().name)}, at: 7, batches: [] });
    fileStorage(${JSON.stringify(own.path)}).shelf.set("0", note);
    app.add("startup");
    await app.recorded();
    process.exit();`);
  assert.ok(own.asked().includes(7));
});

test("a silent shuffler does not hold a tool, whose report stays in the outbox", async (context) => {
  const own = await machine(context, { timed: true });
  own.wait = never;
  await own.run("");
  assert.equal(await own.run("console.log((await app.close({ timeout: 20 })).waiting)"), "1");
});

test("a user who has opted out leaves no value behind at an abrupt exit", async (context) => {
  const own = await machine(context);
  await own.run('app.add("startup"); process.exit()');
  await own.run("await app.optOut()");
  await own.run('app.add("startup"); process.exit()');
  assert.deepEqual(readdirSync(`${own.path}.notes`), ["off"]);
});

test("tools that are killed or cut short make the same requests, whatever they recorded", async (context) => {
  const life = async (code) => {
    const own = await machine(context);
    const run = (day, release, ending = "") => own.run(`${code}; ${ending}`, { day, release });
    await run(0, "1.9");
    await run(1, "1.9");
    const killed = run(1, "1.10", 'await app.recorded(); process.kill(process.pid, "SIGKILL")');
    await assert.rejects(killed, { signal: "SIGKILL" });
    await run(2, "1.9");
    await run(2, "1.10", "process.exit()");
    await run(3, "1.9");
    await run(4, "1.9");
    return own.said;
  };
  const [none, some] = await Promise.all([life(""), life('app.add("startup")')]);
  assert.deepEqual(some, none);
  assert.deepEqual(none[0], ["release=1.9, new=1, month=1, week=1, age=0", undefined]);
  assert.deepEqual(
    none.map(([, named]) => named),
    [undefined, "1.9", undefined, undefined, "1.9"],
  );
});

test("what the app's own exit handlers record is kept, whichever comes first", async (context) => {
  const own = await machine(context);
  await own.run("");
  const handler = 'process.on("exit", () => { for (let n = 100; n--; ) app.add("startup"); })';
  await own.run(handler);
  await own.run(`${handler}; await app.ready(); process.exit()`);
  await own.run(`${handler}; process.exit()`, { before: handler });
  await own.run('process.once("beforeExit", () => app.add("startup"))');
  assert.equal(await own.count(), "401");
});

test("processes that close together lose no add, even if none gets the lock", async (context) => {
  const own = await machine(context, { timed: true });
  await own.run("await app.flush()");
  const endings = ["", "await app.close()", "await app.ready(); process.exit()"];
  const crowd = (size) =>
    Promise.all(
      Array.from(Array(size), (_, at) => own.run(`app.add("startup"); ${endings[at % 3]}`)),
    );
  await crowd(12);
  writeFileSync(`${own.path}.lock`, "another");
  await crowd(3);
  rmSync(`${own.path}.lock`);
  assert.equal(await own.count(), "15");
});

test("an interrupt or a crash ends a tool in the usual way, with nothing of ours", async (context) => {
  const own = await machine(context);
  own.wait = never;
  const flushing =
    "app.flush(); while (!(await app.spent()).total.reports) await new Promise(setImmediate);";
  await assert.rejects(own.run(`${flushing} process.kill(process.pid, "SIGINT")`), {
    signal: "SIGINT",
    stdout: "",
    stderr: "",
  });
  await assert.rejects(own.run('app.add("startup"); process.exit(3)'), { code: 3, stderr: "" });
  await assert.rejects(own.run('app.add("startup"); throw "its own"'), ({ code, stderr }) => {
    return code === 1 && !stderr.includes("dist/");
  });
  own.wait = () => {};
  assert.equal(await own.count(), "2");
});

test("a tool that exits during an upload hands back the time that it claimed", async (context) => {
  const own = await machine(context);
  await own.run("process.exit()");
  await own.run("await new Promise((go) => setTimeout(go, 20_000))", {
    before: 'process.getBuiltinModule("net").Socket.prototype.connect = () => process.exit()',
  });
  assert.equal(own.bodies.length, 0);
  await own.run("");
  assert.equal(own.bodies.length, 1);
});

test("a tool that is undecided or under DO_NOT_TRACK leaves nothing, however it ends", async (context) => {
  const own = await machine(context);
  const asking = { changes: { consent: "opt-in" } };
  for (const options of [asking, { before: 'process.env.DO_NOT_TRACK = "1"' }]) {
    const late = 'process.on("exit", () => app.add("startup"))';
    const run = (ending) => own.run(`app.add("startup"); ${late}; ${ending}`, options);
    await Promise.all(["", "process.exit()"].map(run));
  }
  assert.deepEqual([readdirSync(dirname(own.path)), own.bodies], [[], []]);
  await own.run("await app.optIn()", asking);
  await own.run('app.add("startup"); process.exit()', asking);
  assert.equal(await own.count(), "1");
});

test("only hushcount/node has a default place, in the platform's folder", async (context) => {
  const home = dirname(scratch(context));
  const run = (entry, platform, more = {}) => {
    const script = `
      import { Telemetry } from "${entry}";
      Object.defineProperty(process, "platform", { value: "${platform}" });
      const survey = ${JSON.stringify(survey({ name: "../My App" }))};
      const app = new Telemetry(survey, { url: "http://127.0.0.1:1", background: false });
      await app.ready();`;
    const env = { HOME: home, USERPROFILE: home, ...more };
    return promisify(execFile)(process.execPath, ["--input-type=module", "-e", script], { env });
  };
  await run("hushcount", "linux");
  assert.deepEqual(readdirSync(home), []);
  const places = [
    [".local/state", "linux", { XDG_STATE_HOME: "relative" }],
    ["xdg", "linux", { XDG_STATE_HOME: join(home, "xdg") }],
    ["Library/Application Support", "darwin"],
    ["local", "win32", { LOCALAPPDATA: join(home, "local") }],
  ];
  await Promise.all(places.map(([, ...where]) => run("hushcount/node", ...where)));
  for (const [folder] of places)
    assert.ok(existsSync(join(home, folder, "hushcount/my-app-9067af81/telemetry.json")), folder);
});

test("an upload that the timer began does not keep Node alive", async (context) => {
  const own = await machine(context);
  own.wait = never;
  const code = `
    now += 700;
    const working = setInterval(() => {}, 1000);
    const { subscribe } = await import("node:diagnostics_channel");
    subscribe("http.client.request.start", () => {
      clearInterval(working);
      process.prependListener("beforeExit", () => process.exit(7));
    });`;
  await assert.rejects(own.run(code, { changes: { window_seconds: 1 } }), { code: 7 });
});
