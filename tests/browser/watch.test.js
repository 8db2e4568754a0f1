// Follows runs on their live page, as a user would.

import assert from "node:assert/strict";
import { before, test } from "node:test";
import { mmgsim, watched } from "./product.js";
import { count, rows, text, withLivePage } from "./reading.js";

const PATIENCE = { timeout: 180_000 };

before(() => mmgsim("init", "--example", "storm"));

const statusSays = (page, words) =>
  page.waitForFunction((own) => document.getElementById("status").textContent.includes(own), PATIENCE, words);
const cells = (page) => page.$$eval("#microgrids tr", (all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)));
/** The points of each chart's first line. */
const lines = (page) =>
  page.$$eval(".plot", (frames) => frames.map((frame) => echarts.getInstanceByDom(frame).getOption().series[0].data));

test("the page shows a paced run's first step, its links and its negotiation, and then that it stopped", async (context) => {
  const study = ["--set", 'name="<img src=x>"', "--set", "communication.link=[{microgrids=['quarry'],loss=1.0}]"];
  const flags = ["--control", "admm", "--foresight", "rolling", "--set", "time.steps=4", "--pace", "1"];
  const { child, status, address } = await watched(context, "run", "study.toml", "--out", "paced", ...study, ...flags);
  await withLivePage(address, async (page) => {
    await statusSays(page, "admm-rolling: 1 of 4 steps done");
    assert.equal(await text(page, "h1"), "<img src=x>");
    const shown = { microgrids: await cells(page), readout: await text(page, "#readout"), charts: await lines(page) };
    const dots = await count(page, "#map .bus");
    child.kill("SIGINT");
    await statusSays(page, "stopped early. The command has ended.");
    assert.equal(await status, 1);

    const voltages = rows("paced", "buses.csv").map(([, , v_pu]) => Number(v_pu));
    assert.equal(dots, new Set(rows("paced", "buses.csv").map(([, phase]) => phase.split(".")[0])).size);
    assert.ok(shown.readout.includes(`Lowest ${Math.min(...voltages).toFixed(4)} pu`), shown.readout);
    for (const [place, [, name, p_kw]] of rows("paced", "microgrids.csv").entries()) {
      const [ownName, agent, link, actsOn, ownKw] = shown.microgrids[place];
      const expected = name === "quarry" ? ["silent; given up for this plan", "the safe local rule"] : ["answered", "its control"];
      assert.deepEqual([ownName, agent, link, actsOn], [name, "connected", ...expected]);
      assert.ok(Math.abs(ownKw - p_kw) < 0.051);
    }
    const rounds = rows("paced", "rounds.csv");
    assert.deepEqual(shown.charts[1].map(([round]) => round), rounds.map(([, round]) => Number(round)));
    assert.ok(Math.abs(shown.charts[1][0][1] - rounds[0][3]) < 1e-3);
  });
});

test("one page follows each run of a comparison, and shades the islands of a storm", async (context) => {
  const flags = ["--control", "central,rule", "--pace", "14400"];
  const { status, address } = await watched(context, "compare", "study.toml", "--out", "storm", ...flags);
  await withLivePage(address, async (page) => {
    await statusSays(page, "The command has ended.");
    assert.match(await text(page, "#status"), /^rule-perfect: 24 of 24 steps done; finished\./);
    assert.equal(await status, 0);
    assert.match(await text(page, "#feeder-key"), /in the island of/);
    const highest = rows("storm", "rule-perfect", "substation.csv").map((row) => Number(row[8]));
    const [drawn] = await lines(page);
    assert.equal(drawn.length, highest.length);
    drawn.forEach(([, v_pu], step) => assert.ok(Math.abs(v_pu - highest[step]) < 1e-6));
  });
});
