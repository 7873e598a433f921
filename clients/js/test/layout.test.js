import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { test } from "node:test";
import ts from "typescript-5.6";

/** From the top down. A folder, or a file outside the folders, imports only from later rows. */
const LAYERS = [
  "hushcount.min.ts node.ts",
  "index.ts",
  "telemetry.ts reporter.ts",
  "scheduler.ts background.ts successors.ts",
  "wiring.ts",
  "options.ts",
  "upload",
  "state",
  "report",
  "record",
  "http",
  "protocol",
  "clock.ts results.ts signals.ts",
  "errors.ts",
].map((row) => row.split(" "));

const SOURCE = new URL("../src/", import.meta.url);
const FILES = readdirSync(SOURCE, { recursive: true })
  .filter((path) => path.endsWith(".ts"))
  .map((path) => path.replaceAll("\\", "/"));

/** The files that each one imports, be it for types alone or with `import()`. `added` is more code. */
function imports(added = {}) {
  const importsOf = (file) => {
    const text = readFileSync(new URL(file, SOURCE), "utf8") + (added[file] ?? "");
    return ts
      .preProcessFile(text)
      .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
      .map(({ fileName }) => posix.join(posix.dirname(file), fileName).replace(/js$/, "ts"));
  };
  return new Map(FILES.map((file) => [file, importsOf(file)]));
}

function reached(graph, start) {
  const found = new Set(graph.get(start));
  for (const file of found) for (const next of graph.get(file)) found.add(next);
  return found;
}

const inCircles = (graph) => FILES.filter((file) => reached(graph, file).has(file)).sort();

const roomOf = (file) => file.split("/")[0];

function layerOf(file) {
  const layer = LAYERS.findIndex((row) => row.includes(roomOf(file)));
  assert.ok(layer >= 0, `${file} is in no layer`);
  return layer;
}

const wrongWay = (graph) =>
  [...graph].flatMap(([file, others]) =>
    others
      .filter((other) => layerOf(other) <= layerOf(file) && roomOf(other) !== roomOf(file))
      .map((other) => `${file} imports ${other}`),
  );

test("no import goes in a circle", () => {
  assert.deepEqual(inCircles(imports()), []);
  const circle = imports({ "state/storage.ts": 'import type { OFF } from "./notes.js";' });
  assert.deepEqual(inCircles(circle), ["state/notes.ts", "state/storage.ts"]);
});

test("folders import one way", () => {
  assert.deepEqual(wrongWay(imports()), []);
  const upward = imports({
    "record/values.ts": 'await import("../state/storage.js");',
    "scheduler.ts": 'export * from "./successors.js";',
  });
  assert.deepEqual(wrongWay(upward).sort(), [
    "record/values.ts imports state/storage.ts",
    "scheduler.ts imports successors.ts",
  ]);
});

test("a survey does not pass through the code of single tasks", () => {
  const graph = imports();
  for (const file of ["successors.ts", "report/kinds.ts", "report/client.ts"]) {
    const users = ["telemetry.ts", "reporter.ts"].filter((top) => reached(graph, top).has(file));
    assert.deepEqual(users, ["reporter.ts"], file);
  }
});
