export {
  HushcountError,
  ItemError,
  OprfError,
  ParameterError,
  StorageError,
  TaskError,
  UnsupportedError,
  WeakTaskError,
} from "./errors.js";
export type { DiscoveryTask } from "./protocol/discovery.js";
export type { FrequencyTask } from "./protocol/frequency.js";
export type { Item } from "./protocol/items.js";
export type { Happened } from "./protocol/metrics.js";
export type { SurveyTask, Values } from "./protocol/survey.js";
export { parseTask, type Task } from "./protocol/task.js";
export { Client, type ClientOptions } from "./report/client.js";
export { Reporter, type ReporterOptions } from "./reporter.js";
export type { Consent, Flushed, Outcome, Sent, Spending, Spent } from "./results.js";
export { indexedDbStorage, memoryStorage, type Shelf, type Storage } from "./state/storage.js";
export { Telemetry, type TelemetryOptions } from "./telemetry.js";
