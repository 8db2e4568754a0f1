// node screenshots.js REPORT FOLDER [WIDTH]: saves the first screen, every section and the print layout, to be looked at.

import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { launch, open } from "./browser.js";

const [report, folder, width] = process.argv.slice(2);
mkdirSync(folder, { recursive: true });
const browser = await launch();
try {
  const { page, faults } = await open(browser, report);
  if (width) {
    await page.setViewport({ width: Number(width), height: 820 });
    await page.reload();
  }
  await page.screenshot({ path: join(folder, "first-screen.png") });
  await page.addStyleTag({ content: "nav, .controls { position: static !important }" });
  for (const section of await page.$$("section:not([hidden])")) {
    await section.screenshot({ path: join(folder, `${await section.evaluate((node) => node.id)}.png`) });
  }
  await page.pdf({ path: join(folder, "print.pdf"), format: "A4" });
  faults.forEach((fault) => console.error(fault));
} finally {
  await browser.close();
}
