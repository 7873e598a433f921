// Stands in for an app's backend, with one signed-in user: it serves the page, the survey and tokens.
import { createHmac, randomUUID } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";

const [folder, shuffler = "http://127.0.0.1:8700", port = 8000] = process.argv.slice(2);
if (!["clients.secret", "survey.json"].every((name) => existsSync(`${folder}/${name}`))) {
  console.error("usage: node examples/browser/backend.mjs DEPLOYMENT/app [SHUFFLER_URL] [PORT]");
  process.exit(2);
}
const secret = readFileSync(`${folder}/clients.secret`, "utf8").trim();
const user = randomUUID();

function token() {
  const claims = { sub: user, aud: "hushcount", exp: Math.floor(Date.now() / 1000) + 3600 };
  const signed = [{ alg: "HS256", typ: "JWT" }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  return `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}

const file = (name) => () => readFileSync(new URL(name, import.meta.url));
const routes = new Map([
  ["/", ["text/html", file("index.html")]],
  ["/page.js", ["text/javascript", file("page.js")]],
  ["/hushcount.min.js", ["text/javascript", file("../../clients/js/dist/hushcount.min.js")]],
  ["/survey.json", ["application/json", () => readFileSync(`${folder}/survey.json`)]],
  ["/shuffler", ["text/plain", () => shuffler]],
  ["/token", ["text/plain", token]],
]);

createServer((request, response) => {
  const [type, content] = routes.get(request.url.split("?")[0]) ?? [];
  if (content) response.writeHead(200, { "Content-Type": type }).end(content());
  else response.writeHead(404).end();
}).listen(port, "127.0.0.1", () => console.log(`http://127.0.0.1:${port}/`));
