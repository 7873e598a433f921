// The app's release, which is public. Only a version, or "dev", can be one: never free text.

const LONGEST_VERSION = 100;

export const isRelease = (text: unknown): text is string =>
  typeof text === "string" && /^(\d{1,4}(\.\d{1,4}){0,2}|dev)$/.test(text);

/** What an app's version is called in public: "v1.10.0.7" is "1.10.0", and "1.2rc1" is "dev". */
export function releaseOf(version: string): string {
  const found =
    version.length <= LONGEST_VERSION && /^[ \t\r\n]*[vV]?(\d+(?:\.\d+)*)[ \t\r\n]*$/.exec(version);
  const release = found ? found[1]?.split(".", 3).join(".") : null;
  return isRelease(release) ? release : "dev";
}
