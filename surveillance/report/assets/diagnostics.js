// The panels that show what the model learned, and how its particles fared.

// Prior and posterior on one axis, as 50% and 95% intervals.
function spread(parameter, width, log) {
  const rows = [
    ["Prior", "live", parameter.prior],
    ["Posterior", "fit", parameter.posterior],
  ].filter((row) => row[2]);
  const scale = log ? Math.log : (value) => value;
  const ends = [...rows.flatMap((row) => row[2]), parameter.truth ?? []].flat().map(scale);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const x = (value) => 62 + (width - 74) * (high > low ? (scale(value) - low) / (high - low) : 0.5);
  const height = 16 * rows.length + 2;
  const box = (kind, a, b, top) =>
    svg("rect", { class: `${kind} area`, x: x(a), y: top, width: x(b) - x(a), height: 10 });
  return svg(
    "svg",
    { class: "spread", viewBox: `0 0 ${width} ${height + 14}`, role: "img" },
    svg("text", { x: 62, y: height + 12 }, numberText(log ? Math.exp(low) : low, 2)),
    svg(
      "text",
      { x: width - 12, y: height + 12, "text-anchor": "end" },
      numberText(log ? Math.exp(high) : high, 2),
    ),
    svg("title", {}, rows.map(([name, , q]) => `${name}: ${intervalText(q)}`).join("\n")),
    rows.map(([name, kind, q], i) => [
      svg("text", { y: 16 * i + 12 }, name),
      box(kind, q[0], q[4], 16 * i + 3),
      // Areas are translucent, so the 50% interval is darker for being drawn twice.
      box(kind, q[1], q[3], 16 * i + 3),
      box(kind, q[1], q[3], 16 * i + 3),
      svg("path", { class: `${kind} line`, d: `M${x(q[2])},${16 * i + 2}v12` }),
    ]),
    parameter.truth !== null &&
      svg("path", { class: "truth line", d: `M${x(parameter.truth)},0V${height}` }),
  );
}

function parametersPanel(detail, view) {
  if (!detail.parameters.length) return null;
  const days = daysOf(detail.parameterSteps);
  const across = Math.max(1, Math.floor((view.width + 28) / 298));
  const width = (view.width + 28) / across - 28;
  const layersOf = ({ band, truth }) =>
    [
      { kind: "fit", label: "Posterior, with its 95% interval", days, band },
      truth !== null && {
        kind: "truth",
        label: "Simulated truth",
        days,
        line: days.map(() => truth),
      },
    ].filter(isDrawn);
  const cell = (parameter) => {
    const { name, band, prior, posterior, truth } = parameter;
    const values = [...band.flat(), ...(prior ?? []), truth].filter((value) => value !== null);
    const log = Math.min(...values) > 0 && Math.max(...values) > 10 * Math.min(...values);
    return html(
      "figure",
      {},
      html("h4", {}, name, " ", html("small", {}, intervalText(posterior))),
      chart(layersOf(parameter), {
        title: name,
        from: view.from,
        to: days.at(-1),
        width,
        height: 120,
        log,
      }),
      spread(parameter, width, log),
    );
  };
  const fullest = detail.parameters.find((p) => p.truth !== null) ?? detail.parameters[0];
  return card(
    "parameters",
    "Parameters",
    caption(
      "Each as it was learned, and below that its prior against its posterior now. Where the two match, the counts have said little of it.",
    ),
    legend(layersOf(fullest)),
    html("div", { class: "grid" }, detail.parameters.map(cell)),
  );
}

function particlesPanel({ ess, logEvidence }, view) {
  if (!ess.last) return null;
  const days = daysOf(ess.steps);
  const at = (indices) => {
    const marked = new Set(indices);
    return ess.theta.map((value, i) => (marked.has(i) ? value : null));
  };
  const accepted = ess.acceptance.reduce((sum, rate) => sum + rate, 0) / ess.acceptance.length;
  return card(
    "ess",
    "Effective sample size (ESS), as % of the particles",
    drawn(
      [
        { kind: "live", label: "States", days, line: ess.state },
        { kind: "fit", label: "Parameters", days, line: ess.theta },
        { kind: "forecast", label: "Rejuvenated", days, rings: at(ess.rejuvenated) },
        { kind: "alert", label: "Restarted", days, rings: at(ess.restarted) },
      ],
      {
        ...view,
        title: "ESS",
        height: 170,
        log: false,
        floor: 0,
        top: 100,
        text: (value) => `${value}%`,
      },
    ),
    caption(
      "The ESS falls as counts come in, and a rejuvenation restores it. Many in a row mean that the counts surprised the model.",
    ),
    figures([
      [
        "Parameter × state particles",
        `${numberText(ess.last.n_theta)} × ${numberText(ess.last.n_x)}`,
      ],
      ["Rejuvenations", numberText(ess.rejuvenated.length)],
      ess.acceptance.length > 0 && ["Moves accepted", `${Math.round(100 * accepted)}%`],
      ["Log evidence", logEvidence.toFixed(1)],
    ]),
  );
}
