// Opens real reports, and uses them as a reader would.

import assert from "node:assert/strict";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { before, test } from "node:test";
import { mmgsim, scratch } from "./product.js";
import { count, edit, editJson, options, pointAt, read, rows, text, tipAt, toggleRun, withReport } from "./reading.js";

before(() => {
  mmgsim("init");
  mmgsim("compare", "study.toml", "--out", "day");
});

for (const folder of ["day", "day/central-perfect"]) {
  test(`${folder}: the slider shows each step's own voltages`, () =>
    withReport(folder, async (page) => {
      const buses = rows("day/central-perfect/buses.csv");
      const seen = [];
      for (const [key, [time]] of [
        ["Home", buses[0]],
        ["ArrowRight", buses[33]],
        ["End", buses.at(-1)],
      ]) {
        await page.focus("#slider");
        await page.keyboard.press(key);
        const voltages = buses.filter((row) => row[0] === time).map((row) => Number(row[2]));
        assert.equal(await text(page, "#moment"), time.slice(0, 16).replace("T", " "));
        const lowest = Number((await text(page, ".readout")).match(/Lowest ([\d.]+) pu/)[1]);
        assert.ok(Math.abs(lowest - Math.min(...voltages)) < 6e-5);
        const profile = (await options(page, "#profiles"))[0].series
          .find(({ id }) => id === "now")
          .data.filter((point) => point[1] !== null);
        assert.equal(new Set(profile.map((point) => point[2])).size, 33);
        for (const [, v, bus] of profile) assert.ok(Math.abs(v - voltages[bus]) < 1e-5);
        seen.push(await page.$$eval(".drawing .bus", (dots) => dots.map((dot) => dot.getAttribute("fill")).join()));
      }
      assert.equal(new Set(seen).size, 3);
      await page.hover(".drawing .bus");
      assert.equal(await page.$eval(".drawing .bus", (dot) => dot.textContent), "bus 1, 12.66 kV: 1.0000 pu");
    }));

  test(`${folder}: every section is drawn, with a unit on every axis, and prints`, () =>
    withReport(folder, async (page) => {
      for (const part of ["#overview", "#profiles", "#substation", "#dispatch", "#prices", "#limits"]) {
        assert.ok((await count(page, `${part} canvas`)) > 0, part);
      }
      for (const { x, y } of await options(page, "main")) {
        for (const name of [x, y ?? x]) assert.match(name, /\(.+\)|^Time|^Round/);
      }
      assert.ok((await page.pdf({ format: "A4" })).length > 50_000);
    }));
}

test("a comparison answers on its first screen", () =>
  withReport("day", async (page) => {
    const answers = await text(page, ".answers");
    const summary = (run) => JSON.parse(read("day", run, "summary.json"));
    const cost = (run) => summary(run).total_cost - summary(run).stored_value;
    for (const run of ["admm-perfect", "independent-perfect"]) {
      const [, shown] = answers.match(new RegExp(`${run}\\s+([-+]?[\\d.]+)\\sEUR \\(`));
      assert.ok(Math.abs(shown - (cost(run) - cost("central-perfect"))) < 0.006, answers);
    }
    assert.match(answers, /new or worsened breaches\s+independent-perfect\s+for \d+\sh/);
    assert.match(answers, /Was critical load served\?\s+Yes, all load was served/);
    assert.doesNotMatch(await text(page, "#overview"), /rounds|\bkB\b/i);
    assert.match(
      await text(page, "#negotiation"),
      new RegExp(`admm-perfect\\s+1\\s+${summary("admm-perfect").rounds}\\s`),
    );
    assert.ok(await page.$eval("#overview table", (table) => table.getBoundingClientRect().bottom < innerHeight));
    assert.equal(
      (await options(page, "#residuals"))[0].series[0].data.length,
      rows("day/admm-perfect/rounds.csv").length,
    );
  }));

test("runs can be hidden, and time charts zoom together", () =>
  withReport("day", async (page) => {
    assert.equal(await count(page, ".drawing"), 3);
    await page.click("#run-choice label:last-child");
    assert.equal(await count(page, ".drawing"), 2);
    assert.equal(await count(page, "#gains [data-run]:not([hidden])"), 2);

    const at = await pointAt(page, "#substation .plot");
    await page.waitForSelector(".tip");
    assert.match(await text(page, ".tip"), /central-perfect\s+[\d,.]+/);
    await page.mouse.down();
    await page.mouse.move(...at(0.75), { steps: 3 });
    await page.mouse.up();
    await page.waitForSelector("#unzoom:not([hidden])");
    const hours = async () => (await options(page, "#dispatch"))[0].span / 3.6e6;
    assert.ok((await hours()) < 12);
    await page.click("#unzoom");
    assert.equal(await hours(), 24);
  }));

test("a time chart's tip gives the step under the pointer, in both of its halves", () =>
  withReport("day/central-perfect", async (page) => {
    const substation = rows("day/central-perfect/substation.csv");
    for (const step of [0, 15, 23]) {
      const [time, importKw] = substation[step];
      for (const minute of ["10", "50"]) {
        const tip = await tipAt(page, "#substation .plot", time.replace(":00:", `:${minute}:`));
        assert.ok(tip.startsWith(`${time.slice(0, 16).replace("T", " ")} to `), tip);
        assert.ok(Math.abs(tip.match(/central-perfect\s+(\S+)/)[1].replace(",", "") - importKw) < 0.1, tip);
      }
    }
  }));

test("an unticked run leaves the first screen and the tables", () =>
  withReport("day", async (page) => {
    const sections = ["#overview", "#figures", "#feeder", "#energy", "#limits", "#negotiation", "#faults"];
    const mentions = async () =>
      (await Promise.all(sections.map((part) => text(page, part)))).map((all) => all.includes("independent"));
    assert.ok((await mentions()).every(Boolean));
    await toggleRun(page, "independent-perfect");
    assert.ok(!(await mentions()).some(Boolean));
    assert.doesNotMatch(await text(page, ".answers"), /No: /);
    assert.doesNotMatch(await text(page, "#figures"), /BREACHED/);
    assert.equal((await options(page, "#overview"))[1].series[0].data.length, 2);
    await toggleRun(page, "independent-perfect");
    assert.ok((await mentions()).every(Boolean));
  }));

for (const width of [1360, 390]) {
  test(`at ${width} px, links show their headings below the bar, and unticking a run keeps them there`, () =>
    withReport("day", async (page) => {
      await page.setViewport({ width, height: 820 });
      await page.reload();
      const top = (selector) => page.$eval(selector, (node) => node.getBoundingClientRect().top);
      for (const section of ["#feeder", "#gains"]) {
        await page.$eval(`nav a[href="${section}"]`, (link) => link.click());
        const bar = await page.$eval("nav", (nav) => nav.getBoundingClientRect().bottom);
        const before = await top(`${section} h2`);
        assert.ok(bar < 100 && before >= bar && before < bar + 60, `${section}: ${before} under a bar to ${bar}`);
        for (const _ of ["untick", "tick"]) {
          await page.$eval("#run-choice input", (box) => box.click());
          assert.ok(Math.abs((await top(`${section} h2`)) - before) < 3, section);
        }
      }
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width);
    }));
}

test("a control has one colour in every report and every chart", async () => {
  const colours = async (page, part) =>
    Object.fromEntries(
      (await options(page, part))[0].series
        .filter(({ name }) => name?.includes("-perfect"))
        .map(({ name, color }) => [name, color]),
    );
  let together;
  await withReport("day", async (page) => {
    together = await colours(page, "#substation");
    assert.equal(new Set(Object.values(together)).size, 3);
    assert.deepEqual(await colours(page, "#residuals"), { "admm-perfect": together["admm-perfect"] });
    await toggleRun(page, "central-perfect");
    assert.equal((await colours(page, "#substation"))["admm-perfect"], together["admm-perfect"]);
  });
  for (const run of ["central-perfect", "independent-perfect"]) {
    await withReport(`day/${run}`, async (page) =>
      assert.deepEqual(await colours(page, "#substation"), { [run]: together[run] }),
    );
  }
});

test("a breach in a table leads to its bus and its step on the map", () =>
  withReport("day", async (page) => {
    const caused = rows("day/independent-perfect/breaches.csv").filter(([, , , , cause]) => cause !== "existing");
    const [time, , bus] = caused.reduce((worst, row) => (Number(row[3]) > Number(worst[3]) ? row : worst));
    await page.focus("#slider");
    await page.keyboard.press("Home");
    await page.click('#limits [data-run="2"] tr.flagged button');
    assert.equal(await text(page, "#moment"), time.slice(0, 16).replace("T", " "));
    const [ring, dot] = await page.$eval(
      "#diagrams figure:last-child",
      (figure, place) =>
        [figure.querySelector(".ring"), figure.querySelectorAll(".bus")[place]].map((node) =>
          node.getBoundingClientRect().toJSON(),
        ),
      bus - 1,
    );
    assert.ok(ring.left < dot.left && dot.right < ring.right && ring.top < dot.top && dot.bottom < ring.bottom);
    assert.ok(ring.top > 0 && ring.bottom < 820);
  }));

test("every microgrid of a crowded map is named, and no name covers another", async () => {
  const site = (bus) => `[[microgrid]]\nname = "site ${bus}"\nbus = ${bus}\nload = [{ name = "demand", kw = 1 }]\n`;
  writeFileSync(
    join(scratch, "crowded.toml"),
    read("study.toml") + Array.from({ length: 16 }, (_, at) => site(at + 2)).join(""),
  );
  mmgsim("run", "crowded.toml", "--out", "crowded", "--control", "rule", "--set", "time.steps=1");
  await withReport("crowded", async (page) => {
    const boxes = await page.$$eval("text.microgrid", (labels) =>
      labels.map((label) => label.getBoundingClientRect().toJSON()),
    );
    assert.equal(boxes.length, 20);
    const covers = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    assert.ok(!boxes.some((one) => boxes.some((other) => covers(one, other))));
  });
});

test("forecasts, faults and hostile names are shown, as text", async () => {
  const hostile = "<img src=x onerror=alert(1)>";
  const sets = [
    `name=</script>${hostile}`,
    "currency=<b>",
    `microgrid.0.name=${hostile}`,
    "microgrid.1.name==cmd()",
    "time.steps=6",
    'communication.link=[{ outages = [{ start = "2016-12-06T02:00:00", hours = 2 }] }]',
  ];
  mmgsim(
    "run",
    "study.toml",
    "--out",
    "hostile",
    "--control",
    "admm",
    "--foresight",
    "rolling",
    ...sets.flatMap((set) => ["--set", set]),
  );
  await withReport("hostile", async (page) => {
    assert.equal(await text(page, "h1"), `</script>${hostile}`);
    await pointAt(page, "#prices .plot");
    await page.waitForSelector(".tip");
    assert.equal(await count(page, "img"), 0);
    assert.ok((await text(page, "#gains")).includes("=cmd()"));
    assert.ok((await options(page, "#forecasts")).every(({ series }) => series.some(({ name }) => name === "truth")));
    for (const part of ["#forecasts", "#faults"]) assert.ok((await count(page, `${part} canvas`)) > 0, part);
  });
});

test("private microgrids, coordinates, loops and stopped runs all draw", async () => {
  cpSync(join(scratch, "day"), join(scratch, "odd"), { recursive: true });
  edit("odd/admm-perfect/devices.csv", (table) => `${table.split("\n")[0]}\n`);
  editJson("odd/central-perfect/summary.json", (summary) => ({ ...summary, finished: false, steps_done: 5 }));
  editJson("odd/independent-perfect/summary.json", (summary) => ({ ...summary, finished: false, steps_done: 0 }));
  editJson("odd/central-perfect/feeder.json", ({ buses, branches }) => ({
    buses: buses.map((bus, place) => ({
      ...bus,
      position: [place % 6, Math.floor(place / 6)],
      source: place % 32 === 0,
    })),
    branches: branches.map((branch, place) => ({ ...branch, closed: true, transformer: place === 0 })),
  }));
  mmgsim("report", "odd");
  await withReport("odd", async (page) => {
    assert.match(await text(page, "#dispatch"), /keeps its devices private/);
    assert.match(await text(page, "#feeder"), /Placed by the feeder file's coordinates/);
    assert.match(await text(page, "#diagrams"), /The run had stopped by this step/);
    await page.select("#placing", "Schematic");
    assert.match(await text(page, "#feeder-note"), /Schematic/);
  });
  await withReport("odd/independent-perfect", async (page) =>
    assert.match(await text(page, "main"), /cover 0 of 24 steps/),
  );
});

test("a long run says that it is reduced, and has a close-up", async () => {
  const sets = ["series.file=" + join(scratch, "long.csv"), "time.start=2016-01-01T00:00:00", "time.steps=1600"];
  const [head, ...hours] = read("series/winter.csv").trim().split("\n");
  const stamp = (hour) => new Date(Date.UTC(2016, 0, 1, hour)).toISOString().slice(0, 19);
  const repeated = Array.from({ length: 1600 }, (_, hour) => hours[hour % hours.length].replace(/^[^,]*/, stamp(hour)));
  writeFileSync(join(scratch, "long.csv"), [head, ...repeated].join("\n"));
  mmgsim("run", "study.toml", "--out", "long", "--control", "rule", ...sets.flatMap((set) => ["--set", set]));
  await withReport("long", async (page) => {
    assert.match(await text(page, "#overview"), /Reduced to a point for every 2 h/);
    await page.select("#period", "Days round the tightest step");
    assert.doesNotMatch(await text(page, "main"), /Reduced/);
    assert.equal(await page.$eval("#slider", (slider) => slider.max), "71");
  });
});

test("a sweep's charts show its table's costs", async () => {
  mmgsim(
    "sweep",
    "study.toml",
    "--out",
    "sweep",
    "--control",
    "rule",
    "--vary",
    "microgrid.village.pv.0.kw=200,100",
    "--seed",
    "1,2",
  );
  const costs = rows("sweep/sweep.csv").map((row) =>
    Number(row[read("sweep/sweep.csv").split(",").indexOf("comparable_cost")]),
  );
  await withReport("sweep", async (page) => {
    const points = (await options(page, "#charts"))[0].series[0].data.map(({ value }) => value);
    assert.deepEqual(
      points.map(([x]) => x),
      [100, 200],
    );
    assert.ok(Math.abs(points[0][1] - (costs[2] + costs[3]) / 2) < 1e-3);
  });
});

test("an unbalanced feeder shows each phase, its taps, and the coordinates that it has", async () => {
  mmgsim("init", "phases", "--example", "unbalanced");
  edit("phases/feeders/ieee-13.toml", (feeder) => feeder.replace("  { name = 634, position = [700, 0] },\n", ""));
  mmgsim("run", "phases/study.toml", "--out", "phases/out");
  await withReport("phases/out", async (page) => {
    assert.match(await text(page, "#feeder-note"), /coordinates/);
    const time = (await text(page, "#moment")).replace(" ", "T");
    const voltages = rows("phases/out/buses.csv").filter(([at]) => at.startsWith(time));
    const [, lowestPhase] = voltages.reduce((lowest, row) => (Number(row[2]) < Number(lowest[2]) ? row : lowest));
    assert.ok((await text(page, ".readout")).includes(`at bus ${lowestPhase},`));

    const isPresent = ({ id }) => id?.startsWith("now");
    const phaseLines = async () => (await options(page, "#profiles"))[0].series.filter(isPresent);
    assert.equal((await phaseLines()).length, 3);
    await page.select("#phase", "Phase 2");
    const [{ data }, ...others] = await phaseLines();
    const drawn = new Set(data.filter(([, v]) => v !== null).map(([, , bus]) => bus));
    assert.deepEqual([drawn.size, others], [voltages.filter(([, phase]) => phase.endsWith(".2")).length, []]);
    const ofPhase = voltages.filter(([, phase]) => phase.endsWith(".2")).map((row) => Number(row[2]));
    const readout = await text(page, ".readout");
    const [, lowest, highest] = readout.match(/Lowest ([\d.]+) pu at bus \w+\.2, highest ([\d.]+) pu at bus \w+\.2\./);
    assert.ok(
      Math.abs(lowest - Math.min(...ofPhase)) < 6e-5 && Math.abs(highest - Math.max(...ofPhase)) < 6e-5,
      readout,
    );
    // The published feeder has 5,100 ft of line from the source to its furthest bus, 652.
    assert.equal((await options(page, "#profiles"))[0].x, "Distance from the source (km)");
    assert.ok(Math.abs(Math.max(...data.map(([km]) => km)) - 5100 * 0.0003048) < 1e-3);

    const [{ series }] = await options(page, "#regulator-charts");
    const steps = rows("phases/out/taps.csv").filter(([, element]) => element === "transformer.reg2");
    const line = series.find(({ name }) => name === "reg2").data.slice(0, steps.length);
    assert.deepEqual(
      line.map(([, step]) => step),
      steps.map((row) => Number(row[3])),
    );
  });
});

test("an unticked run leaves the table of tap operations", async () => {
  mmgsim("init", "taps", "--example", "unbalanced");
  mmgsim(
    "compare",
    "taps/study.toml",
    "--out",
    "taps/out",
    "--control",
    "rule,independent",
    "--no-baseline",
    "--set",
    "time.steps=2",
  );
  await withReport("taps/out", async (page) => {
    const shown = async () =>
      (await text(page, "#regulators table"))
        .trim()
        .split("\n")
        .map((row) => row.trim().split("\t"));
    assert.deepEqual((await shown())[0], ["Element", "rule-perfect", "independent-perfect"]);
    await toggleRun(page, "rule-perfect");
    assert.deepEqual((await shown())[0], ["Element", "independent-perfect"]);
    assert.ok((await shown()).every((cells) => cells.length === 2));
  });
});

test("each microgrid's envelope is drawn as it was published, with what was curtailed", async () => {
  mmgsim("init", "sunny", "--example", "summer");
  mmgsim("run", "sunny/study.toml", "--out", "sunny/out", "--control", "envelope");
  const published = rows("sunny/out/envelopes.csv");
  const names = [...new Set(published.map(([, name]) => name))];
  await withReport("sunny/out", async (page) => {
    const line = ({ series }, wanted) => series.find(({ name }) => name === wanted);
    const charts = (await options(page, "#dispatch")).filter((chart) => line(chart, "export limit"));
    assert.equal(charts.length, names.length);
    assert.ok(charts.some((chart) => line(chart, "curtailed")));
    for (const [place, chart] of charts.entries())
      for (const [step, [, , , limit]] of published.filter(([, name]) => name === names[place]).entries())
        assert.ok(Math.abs(line(chart, "export limit").data[step][1] / limit - 1) < 1e-3);
  });
});
