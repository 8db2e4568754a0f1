// What the tests of reports share: one browser, and ways to read a page and its result files.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before } from "node:test";
import { launch, open, visit } from "./browser.js";
import { scratch } from "./product.js";

let browser;
before(async () => (browser = await launch()));
after(() => browser?.close());

/** Runs `use` on a folder's report, which must stay silent, offline and free of broken numbers throughout. */
export async function withReport(folder, use) {
  await withPage(await open(browser, join(scratch, folder, "report.html")), use);
}

/** The same for the live page of a run, which may fetch only the run's state. */
export async function withLivePage(address, use) {
  await withPage(await visit(browser, address, ["state"]), use);
}

async function withPage({ page, faults }, use) {
  assert.deepEqual(faults, []);
  await use(page);
  assert.doesNotMatch(await text(page, "main"), /NaN|undefined|Infinity|\bnull\b/);
  assert.deepEqual(faults, []);
  await page.close();
}

export const text = (page, selector) => page.$eval(selector, (node) => node.innerText);
export const count = (page, selector) => page.$$eval(selector, (nodes) => nodes.length);
export const options = (page, selector) =>
  page.$$eval(`${selector} .plot`, (frames) =>
    frames.map((frame) => {
      const {
        xAxis: [x],
        yAxis: [y],
        series,
      } = echarts.getInstanceByDom(frame).getOption();
      return {
        x: x.name,
        y: y.type === "category" ? null : y.name,
        span: x.max - x.min,
        series: series.map(({ name, id, type, color, data }) => ({ name, id, type, color, data })),
      };
    }),
  );
export const read = (...path) => readFileSync(join(scratch, ...path), "utf8");
export const rows = (...path) =>
  read(...path)
    .trim()
    .split("\n")
    .slice(1)
    .map((line) => line.split(","));
export const edit = (path, change) => writeFileSync(join(scratch, path), change(read(path)));
export const editJson = (path, change) => edit(path, (json) => JSON.stringify(change(JSON.parse(json))));

export async function pointAt(page, selector) {
  const frame = await page.$(selector);
  await frame.evaluate((node) => node.scrollIntoView({ block: "center" }));
  const box = await frame.boundingBox();
  const at = (share) => [box.x + share * box.width, box.y + 0.3 * box.height];
  await page.mouse.move(...at(0.5));
  return at;
}

export const toggleRun = (page, name) => page.click(`#run-choice ::-p-text(${name})`);

/** Points at a time on a chart, given as in the result tables, and returns the tip's text. */
export async function tipAt(page, selector, time) {
  const point = await page.$eval(
    selector,
    (frame, time) => {
      frame.scrollIntoView({ block: "center" });
      const { left, top, height } = frame.getBoundingClientRect();
      const x = echarts.getInstanceByDom(frame).convertToPixel({ xAxisIndex: 0 }, Date.parse(`${time}Z`));
      return [left + x, top + 0.2 * height];
    },
    time,
  );
  await page.mouse.move(0, 0);
  await page.waitForSelector(`${selector} .tip`, { hidden: true });
  await page.mouse.move(...point);
  await page.waitForSelector(`${selector} .tip`, { visible: true });
  return text(page, `${selector} .tip`);
}
