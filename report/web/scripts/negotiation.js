// How the negotiations converged.

function addResiduals(container, runs, title, unit, key) {
  const lines = runs.flatMap((run) =>
    run.negotiations.map((negotiation, place) => ({
      ...negotiation,
      run,
      isLater: place > 0,
      name:
        run.negotiations.length === 1
          ? run.name
          : `${run.name}, ${place === 0 ? "first plan" : `longest later (${formatTime(timeOfStep(negotiation.step))})`}`,
    })),
  );
  const series = lines.map(({ name, rounds, run, isLater }) => ({
    type: "line",
    name,
    color: run.colour,
    symbol: "diamond",
    showAllSymbol: true,
    lineStyle: { width: isLater ? 4 : 1.5, opacity: isLater ? 0.45 : 1, type: run.dash },
    data: rounds.map((round, at) => ({
      value: [round.round, round[key] > 0 ? round[key] : null],
      symbolSize: rounds.length === 1 || (at > 0 && round.stage !== rounds[at - 1].stage) ? 10 : 0,
    })),
  }));
  const stride = greatest(lines.map((line) => line.stride));
  const footnote =
    "A diamond marks a new stage of fixing commitments, or a trial of others. A residual of zero is not drawn." +
    (stride > 1 ? ` Reduced: a point is the largest of up to ${stride} rounds.` : "");
  addChart(
    container,
    { title, footnote },
    {
      xAxis: axis("Round", { minInterval: 1, splitLine: { show: false } }),
      yAxis: residualAxis(unit),
      legend: legend(lines.map((line) => line.name)),
      tooltip: tooltip((hits) => [
        `Round ${hits[0].axisValue}`,
        hits.map((hit) => [hit.color, hit.seriesName, formatNumber(hit.value[1])]),
      ]),
      series,
    },
  );
}

function drawNegotiation() {
  const container = clear(byId("residuals"));
  const runs = shownRuns().filter((run) => run.negotiations.length > 0);
  if (runs.length === 0) return container.append(note("No run shown negotiated."));
  container.classList.add("pairs");
  addResiduals(container, runs, ...PRIMAL_RESIDUAL, "primal_kw");
  addResiduals(container, runs, ...DUAL_RESIDUAL, "dual_per_kwh");
  const replanned = runs.filter((run) => run.negotiations.length > 1 && chartsOf(run).rounds);
  addTimeChart(container, {
    title: "Rounds for each plan",
    yAxis: sideAxis("Rounds", { minInterval: 1 }),
    lines: replanned.map((run) => ({ ...runStyle(run), dots: true, values: highs(chartsOf(run).rounds) })),
    reduced: "Each is the most of its interval.",
  });
}
