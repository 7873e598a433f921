import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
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
  self.run = async (code, { day = 0, release } = {}) => {
    const script = `
      import { Telemetry } from "hushcount";
      import { fileStorage } from "hushcount/node";
      if (${!timed}) performance.now = () => 0;
      let now = ${1000 * (MIDNIGHT + day * DAY)};
      const app = new Telemetry(${JSON.stringify(survey())}, {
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
