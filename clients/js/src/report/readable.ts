// What the servers can read of a report once they have opened it, in words for the user.

import type { Bytes } from "../protocol/bytes.js";
import type { DiscoveryTask, Entry } from "../protocol/discovery.js";
import { decodeReport } from "../protocol/mechanism.js";
import { NUMBER_BYTES, type Part, type Question, type SurveyTask } from "../protocol/survey.js";
import type { Readable } from "../results.js";

/** A metric as the survey's file spells it. */
interface Written {
  values: string[];
  edges: string[];
  max: number | null;
}

/** It is read back from the bytes that are sealed, so it can say no more and no less. */
export function readableAnswer(task: SurveyTask, plaintext: Bytes): Readable {
  const question = task.questions[new DataView(plaintext.buffer).getUint16(0, true)] as Question;
  const { row, members } = decodeReport(question, plaintext.slice(NUMBER_BYTES));
  const { text, parts } = question;
  const names = [
    ...new Set([text ?? [], parts.map((part) => part.metric)].flat().map((x) => x.name)),
  ];
  const written: Written[] = JSON.parse(task.json).metrics;
  function words(bucket: number): string {
    if (text) return `${names.join(" with ")}: hash number ${row} is ${bucket}`;
    let below = question.buckets;
    const said = parts.map((part) => {
      below /= part.cells;
      const own = written[task.metrics.indexOf(part.metric)] as Written;
      return `${part.metric.name}: ${cellIn(part, own, Math.floor(bucket / below) % part.cells)}`;
    });
    return said.join("; ");
  }
  return { kind: "answer", question: names, answer: members.map(words) };
}

/** A blank names no metric. */
export const readableEntry = ({ metrics }: DiscoveryTask, entry: Entry): Readable => ({
  kind: "discovery",
  metric: entry && (metrics[entry.metric] as string),
  text: entry?.item ?? null,
});

function cellIn({ metric, number, cells }: Part, { values, edges, max }: Written, cell: number) {
  const { type, unit, divider, fallback, sizes } = metric;
  const isLast = cell === cells - 1;
  if (type === "event") {
    if (number === divider) return `kind ${values[cell] ?? "other"}`;
    if (number) return `amount ${isLast ? "unset" : bin(edges, unit, cell)}`;
    return `count about ${isLast ? max : cell && 2 ** (cell - 1)}`;
  }
  if (fallback === null && isLast && number === sizes.length - 1) return "unset";
  if (type === "number") return bin(edges, unit, cell);
  if (type === "boolean") return `${cell === 1}`;
  if (type === "choice") return values[cell] ?? "other";
  const members = [...values, "an unlisted member"];
  if (!max) return `${cell ? "has" : "lacks"} ${members[number]}`;
  return cell < members.length ? `has ${members[cell]}` : "no member drawn";
}

function bin(edges: string[], unit: string | null, cell: number): string {
  const [at, isUpper, after] = [cell >> 1, cell & 1, unit ? ` ${unit}` : ""];
  if (at === edges.length - 1)
    return `${isUpper ? `over ${edges[at]}` : `under ${edges[0]}`}${after}`;
  return `${edges[at]} to ${edges[at + 1]}${after}, rounded ${isUpper ? "up" : "down"}`;
}
