// Runs the real binary in a scratch folder.

import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const BINARY = resolve(process.env.MMGSIM ?? fileURLToPath(new URL("../../target/debug/mmgsim", import.meta.url)));

export const scratch = mkdtempSync(join(tmpdir(), "mmgsim-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

/** Returns what it prints, and throws if it fails. */
export function mmgsim(...args) {
  return execFileSync(BINARY, args, { cwd: scratch, encoding: "utf8", stdio: "pipe", timeout: 300_000 });
}

/** Starts a command with --watch. Gives its process, a promise of its exit status, and its page's address. */
export async function watched(context, ...args) {
  const child = spawn(BINARY, [...args, "--watch"], { cwd: scratch, stdio: ["ignore", "ignore", "pipe"] });
  context.after(() => child.kill());
  const status = new Promise((resolve) => child.on("close", resolve));
  let log = "";
  const address = await new Promise((resolve, reject) => {
    child.stderr.on("data", (text) => {
      const said = (log += text).match(/Watch at (\S+)\n/);
      if (said) resolve(said[1]);
    });
    status.then(() => reject(new Error(log)));
  });
  return { child, status, address };
}
