export type { Values } from "./answering.js";
export { Client, type ClientOptions } from "./client.js";
export * from "./errors.js";
export type { Item } from "./items.js";
export { Reporter, type ReporterOptions } from "./reporter.js";
export type { Flushed, Outcome, Spending, Spent } from "./results.js";
export { indexedDbStorage, memoryStorage, type Shelf, type Storage } from "./storage.js";
export {
  type DiscoveryTask,
  type FrequencyTask,
  parseTask,
  type SurveyTask,
  type Task,
} from "./task.js";
export { Telemetry, type TelemetryOptions } from "./telemetry.js";
