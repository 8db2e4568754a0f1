// Opens pages in headless Chromium, and records what must never happen there.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import puppeteer from "puppeteer-core";

export function launch() {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const places = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? places.find(existsSync);
  if (!executablePath) throw new Error("Chromium was not found: install it, or set CHROMIUM to its path.");
  // Chromium refuses to start its sandbox as root, as in a container.
  const args = process.getuid?.() === 0 ? ["--no-sandbox"] : [];
  return puppeteer.launch({ executablePath, args, pipe: true, defaultViewport: { width: 1360, height: 820 } });
}

/** Returns the page, and a list that gathers its console messages, errors, dialogs and requests. */
export const open = (browser, file) => visit(browser, pathToFileURL(file).href);

/** The same for an address, from which the page may also fetch some `paths`. */
export async function visit(browser, address, paths = []) {
  const [page, faults, allowed] = [await browser.newPage(), [], [address, ...paths.map((path) => address + path)]];
  page.on("console", (message) => faults.push(`console: ${message.text()}`));
  page.on("pageerror", (error) => faults.push(`error: ${error.stack}`));
  page.on("dialog", (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on("request", (request) => {
    if (!allowed.includes(request.url()) && !request.url().startsWith("data:")) faults.push(`request: ${request.url()}`);
  });
  await page.goto(address);
  return { page, faults };
}
