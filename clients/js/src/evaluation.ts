import type { Answer } from "./answer.js";
import { type Bytes, fromHex } from "./bytes.js";
import { type Deadline, Late } from "./deadline.js";
import type { Shuffler } from "./transport.js";

/** A batch closes at most once a window, so more tries would be a fault of the shuffler's. */
const TRIES = 3;
/** Refusals that say nothing against the item, whatever their `retry`. */
const KEEP = ["invalid-element", "no-oprf", "batch-closed", "oprf-quota", "over-limit"];

/** The OPRF gave no output. It never reaches the app. */
export class Unevaluated extends Error {
  /** Whether the item will never be taken. */
  readonly isFinal: boolean;

  constructor(
    readonly problem: string,
    readonly answer?: Answer,
  ) {
    super(problem);
    this.isFinal = !!answer?.isFinal && !KEEP.includes(problem);
  }
}

/** The item has been sealed by another tab, or erased. It never reaches the app. */
export class Unwanted extends Error {}

export interface Asking {
  shuffler: Shuffler;
  taskId: string;
  token: string;
  deadline: Deadline;
  /** Asked just before an evaluation is spent. */
  wanted(): Promise<boolean>;
}

/** The OPRF's output for `input` under the open batch's key, with its proof checked. */
export async function evaluate(asking: Asking, input: Bytes): Promise<Bytes> {
  const { shuffler, taskId, token, deadline } = asking;
  const { request } = await deadline
    .race(() => import("./oprf.js"))
    .catch((error) => {
      throw error instanceof Late ? error : new Unevaluated("oprf-code");
    });
  for (let tries = 1; ; tries++) {
    const key = publicKey(await shuffler.oprfKey(taskId, deadline));
    if (!(await asking.wanted())) throw new Unwanted();
    const { blinded, finish } = request(input);
    const answer = await shuffler.evaluate(taskId, key, blinded, token, deadline);
    if (answer.problem === "batch-closed" && tries < TRIES) continue;
    if (answer.status !== 200) throw new Unevaluated(answer.problem, answer);
    const output = finish(fromHex(key), answer.body);
    if (output) return output;
    throw new Unevaluated("oprf-proof");
  }
}

function publicKey(answer: Answer): string {
  const key = answer.json.public_key;
  if (answer.status === 200 && typeof key === "string" && /^[0-9a-f]{64}$/.test(key)) return key;
  throw new Unevaluated(answer.problem, answer);
}
