import { parseTask, Reporter } from "./hushcount.min.js";

const text = async (path) => (await fetch(path)).text();
const reporter = new Reporter(await parseTask(await text("task.json")), {
  url: await text("shuffler"),
  token: () => text("token"),
  maxEpsilon: 8,
  totalEpsilon: 100,
});

let timer;
async function send() {
  const { waiting, problem, retryIn } = await reporter.flush();
  const state = waiting ? "Waiting to be sent." : "All is sent.";
  document.querySelector("#outbox").textContent = problem ? `${state} (${problem})` : state;
  clearTimeout(timer);
  if (waiting) timer = setTimeout(send, 1000 * retryIn);
}

document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const outcome = await reporter.report(new FormData(event.target).get("value"));
  document.querySelector("#outcome").textContent =
    outcome === "queued" ? "Randomized and sealed." : `Not reported (${outcome}).`;
  await send();
});
document.querySelector("button").disabled = false;
await send(); // What an earlier visit could not deliver.
