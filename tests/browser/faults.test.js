// The report of a study in which links fail.

import assert from "node:assert/strict";
import { before, test } from "node:test";
import { mmgsim } from "./product.js";
import { options, rows, text, tipAt, withReport } from "./reading.js";

// The example's links are down from 17:00 to 19:00.
before(() => {
  mmgsim("init", "--example", "link-outage");
  const evening = ["--set", "time.start=2016-12-06T16:00:00", "--set", "time.steps=4"];
  mmgsim("compare", "study.toml", "--out", "out", "--control", "admm", "--foresight", "rolling", ...evening);
});

const at = (clock) => Date.parse(`2016-12-06T${clock}:00Z`);

test("the first screen tells of the failed links, and that their cost is mixed with forecast error", () =>
  withReport("out", async (page) => {
    const answers = await text(page, ".answers");
    assert.match(answers, /Links failed\s+admm-rolling\s+4 microgrids .* for up to 2\sh/);
    assert.match(answers, /admm-rolling\s+[-+][\d.]+\sEUR .*link faults and forecast error mixed/);
  }));

test("the timeline draws events as instants and fallbacks as bars, and has a key to both", () =>
  withReport("out", async (page) => {
    const [{ series }] = await options(page, "#event-lanes");
    const times = ({ data }) => data.map(([time]) => time);
    const instants = series.filter(({ type }) => type === "scatter").flatMap(times);
    assert.deepEqual(
      instants.sort(),
      rows("out/admm-rolling/events.csv")
        .map(([time]) => Date.parse(`${time}Z`))
        .sort(),
    );
    const bars = series.filter(({ name }) => name === "old plan or fallback");
    assert.deepEqual(
      bars.map((bar) => times(bar).slice(0, 2)),
      Array(4).fill([at("17:00"), at("19:00")]),
    );
    assert.match(await text(page, "#event-lanes .key"), /old plan or fallback[^]*event \(an instant\)/);
    assert.match(await tipAt(page, "#event-lanes .plot", "2016-12-06T18:45:00"), /village: last plan/);
  }));

test("at 390 px the timeline's bars have most of the width, and its labels are whole", () =>
  withReport("out", async (page) => {
    await page.setViewport({ width: 390, height: 820 });
    await page.reload();
    const { span, labels } = await page.$eval(
      "#event-lanes .plot",
      (frame, ends) => {
        const plot = echarts.getInstanceByDom(frame);
        const [from, to] = ends.map((time) => plot.convertToPixel({ xAxisIndex: 0 }, time));
        return {
          span: to - from,
          labels: plot
            .getZr()
            .storage.getDisplayList()
            .map(({ style }) => style.text),
        };
      },
      [at("16:00"), at("20:00")],
    );
    assert.ok(span > 300, `${span} px`);
    for (const name of ["village", "campus", "farm", "factory"]) assert.ok(labels.includes(name), name);
  }));

test("the residuals of the first and of a later negotiation both have their run's colour", () =>
  withReport("out", async (page) => {
    const { color } = (await options(page, "#substation"))[0].series.find(({ name }) => name === "admm-rolling");
    const [{ series }] = await options(page, "#residuals");
    assert.deepEqual(
      series.map((line) => line.color),
      [color, color],
    );
  }));
