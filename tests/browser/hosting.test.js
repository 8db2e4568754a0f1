// Opens the map of hosting capacities, and uses it as a reader would.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { launch, open } from "./browser.js";
import { mmgsim, scratch } from "./product.js";

test("the map colours each bus that was studied, by its capacity or by its limit", async (context) => {
  mmgsim("init");
  const flags = ["--bus", "2,18,33", "--set", "time.steps=2", "--out", "hosting", "--json"];
  const found = JSON.parse(mmgsim("hosting", "study.toml", ...flags));
  const browser = await launch();
  context.after(() => browser.close());
  const { page, faults } = await open(browser, join(scratch, "hosting", "report.html"));
  const dots = () =>
    page.$$eval("#map .bus", (nodes) => nodes.map((node) => ({ fill: node.getAttribute("fill"), tip: node.textContent })));
  const studied = async () => (await dots()).filter(({ tip }) => tip.includes(" kW"));

  assert.equal((await dots()).length, 33);
  assert.equal(new Set((await studied()).map(({ fill }) => fill)).size, 3);
  const { tip } = (await studied()).find(({ tip }) => tip.startsWith("bus 18,"));
  const shownKw = Number(tip.match(/: ([\d,.]+) kW/)[1].replaceAll(",", ""));
  assert.ok(Math.abs(shownKw / found["18"].kw - 1) < 1e-3, tip);

  await page.select("#colouring", "Limit");
  const limits = new Set(Object.values(found).map(({ limit }) => limit));
  assert.equal(new Set((await studied()).map(({ fill }) => fill)).size, limits.size);
  assert.match(await page.$eval("#map-key", (key) => key.innerText), /high voltage/);
  assert.deepEqual(faults, []);
});
