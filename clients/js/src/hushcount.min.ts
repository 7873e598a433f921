// The bundle overwrites what this compiles to, and keeps its types.
export * from "./index.js";
