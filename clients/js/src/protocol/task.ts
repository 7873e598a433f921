// A task of any kind.

import { type DiscoveryTask, readDiscovery } from "./discovery.js";
import { readDiscoveryV1 } from "./discovery-v1.js";
import { decode } from "./fields.js";
import { type FrequencyTask, readFrequency } from "./frequency.js";
import { type Readers, readTask } from "./header.js";
import { ciphers } from "./sealing.js";
import { readSurvey, type SurveyTask } from "./survey.js";

export type Task = FrequencyTask | DiscoveryTask | SurveyTask;

const READERS: Readers<Task> = {
  1: { frequency: readFrequency, discovery: readDiscoveryV1 },
  2: { discovery: readDiscovery, survey: readSurvey },
};

/** Check a task, and that it can be sealed for here. It is the text of its file, or that text parsed. */
export async function parseTask(document: string | object): Promise<Task> {
  const task = await readTask<Task>(decode(document), READERS);
  await ciphers();
  return task;
}
