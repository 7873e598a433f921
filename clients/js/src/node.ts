import type { TelemetryOptions } from "./index.js";
import { decode } from "./protocol/fields.js";
import { isParsed } from "./protocol/header.js";
import { usualStorage } from "./state/file.js";
import { Telemetry as Portable } from "./telemetry.js";

export * from "./index.js";
export { fileStorage } from "./state/file.js";

/**
 * Unless it is given a storage, it keeps its state in the platform's folder for the survey's name.
 * The main entry does not, since there Node may be a server that is only rendering a page.
 */
export class Telemetry extends Portable {
  constructor(survey: string | object, options: TelemetryOptions) {
    const name = () => `${(isParsed(survey) ? survey : Object(decode(survey))).name}`;
    super(survey, { ...options, storage: options?.storage ?? usualStorage(name()) });
  }
}
