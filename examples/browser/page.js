import { Telemetry } from "./hushcount.min.js";

// A real app has its version built in.
const release = location.search.slice(1) || "1.9.0";

const text = async (path) => (await fetch(path)).text();
const telemetry = new Telemetry(await text("survey.json"), { url: await text("shuffler"), release });

/** Stands in for the app's work, which 1.10.0 has made slower. */
function save(notes) {
  const milliseconds = notes * (release === "1.10.0" ? 120 : 60) * (0.5 + Math.random());
  return new Promise((done) => setTimeout(done, milliseconds));
}

const element = (id) => document.getElementById(id);
const actions = {
  dark({ checked }) {
    document.documentElement.style.colorScheme = checked ? "dark" : "light";
    telemetry.record("dark_mode", checked);
  },
  search: () => telemetry.add("searches", 1),
  save: () => telemetry.timer("save", "note", () => save(1)),
  all: () => telemetry.timer("save", "all", () => save(4)),
  fail: () => telemetry.record("last_error", "The note could not be saved"),
  share: ({ checked }) => (checked ? telemetry.optIn() : telemetry.optOut()),
  // An app needs none of this: turns are taken in the background.
  async flush() {
    const { sent, waiting, problem } = await telemetry.flush();
    const said = `Sent ${sent}, waiting ${waiting}.`;
    document.querySelector("[role=status]").textContent = problem ? `${said} (${problem})` : said;
  },
};

async function show() {
  const waiting = await telemetry.recorded().catch(() => ({}));
  element("recorded").textContent = JSON.stringify(waiting, null, 2);
  element("sent").textContent = JSON.stringify(await telemetry.sent(), null, 2);
  element("problem").textContent = telemetry.problem;
}

for (const [id, action] of Object.entries(actions)) {
  element(id).addEventListener("click", async ({ target }) => {
    await action(target);
    await show();
  });
}
element("release").textContent = telemetry.release;
element("share").checked = (await telemetry.consent()) === "on";
await show();
document.querySelector("fieldset").disabled = false;
