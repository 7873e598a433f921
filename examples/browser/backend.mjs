// Serves the page and its survey. An anonymous app needs nothing more of its backend.
// After `npm ci && npm run build` in clients/js, run these and open the address that is printed:
//
//   hushcount init demo --metrics examples/browser/metrics.toml --origin http://127.0.0.1:8000
//   hushcount serve demo &
//   node examples/browser/backend.mjs demo/app
//
// Tick the box to share, and use the page. A turn comes every ten seconds, and `hushcount status demo`
// shows the reports arrive. The page's links switch between two releases, of which the later saves
// more slowly.
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";

const [folder, shuffler = "http://127.0.0.1:8700", port = 8000] = process.argv.slice(2);
if (!existsSync(`${folder}/survey.json`)) {
  console.error("usage: node examples/browser/backend.mjs DEPLOYMENT/app [SHUFFLER_URL] [PORT]");
  process.exit(2);
}

const file = (name) => () => readFileSync(new URL(name, import.meta.url));
const routes = new Map([
  ["/", ["text/html", file("index.html")]],
  ["/page.js", ["text/javascript", file("page.js")]],
  ["/hushcount.min.js", ["text/javascript", file("../../clients/js/dist/hushcount.min.js")]],
  ["/survey.json", ["application/json", () => readFileSync(`${folder}/survey.json`)]],
  ["/shuffler", ["text/plain", () => shuffler]],
]);

createServer((request, response) => {
  const [type, content] = routes.get(request.url.split("?")[0]) ?? [];
  if (content) response.writeHead(200, { "Content-Type": type }).end(content());
  else response.writeHead(404).end();
}).listen(port, "127.0.0.1", () => console.log(`http://127.0.0.1:${port}/`));
