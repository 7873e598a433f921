// The ways in which a user, or a machine, says no to all telemetry. None of them is ever stored.

import { attempt } from "./errors.js";

/** Some runtimes throw when the environment is read without leave. */
const isSet = (name: string): boolean =>
  !/^(0|false|)$/i.test(attempt(() => globalThis.process.env[name]?.trim()) ?? "");

/** Why no client may report, if none may. CI stops only one that reports `unattended`. */
export function objection(unattended: boolean): string | null {
  const { globalPrivacyControl, doNotTrack } = Object(globalThis.navigator);
  if (isSet("DO_NOT_TRACK")) return "DO_NOT_TRACK is set";
  if (globalPrivacyControl === true) return "the browser has Global Privacy Control on";
  if (doNotTrack === "1") return "the browser has Do Not Track on";
  return unattended && isSet("CI") ? "CI is set" : null;
}
