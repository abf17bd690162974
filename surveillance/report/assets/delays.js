// The panel that shows the generation time and the delays behind a renewal model's results.

// A bar for each day, up to the one by which 99.5% have come.
function delayBars(probabilities, width) {
  let sum = 0;
  const shown = probabilities.filter((chance) => (sum += chance) - chance < 0.995);
  const [height, highest] = [96, Math.max(...shown)];
  const step = (width - MARGIN.left - MARGIN.right) / Math.max(shown.length, 8);
  const x = (day) => MARGIN.left + step * (day + 0.5);
  const y = (chance) => height - (height - MARGIN.top) * (chance / highest);
  const percent = (chance) => `${numberText(100 * chance, 2)}%`;
  return svg(
    "svg",
    { class: "spread", viewBox: `0 0 ${width} ${height + MARGIN.bottom}`, role: "img" },
    linearTicks(0, highest, 3).map((tick) => [
      svg("path", { class: "gridline", d: `M${MARGIN.left},${y(tick)}H${width - MARGIN.right}` }),
      svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, percent(tick)),
    ]),
    shown.map((chance, day) =>
      svg(
        "rect",
        { class: "fit bar", x: x(day - 0.4), y: y(chance), width: 0.8 * step, height: height - y(chance) },
        svg("title", {}, `${counted(day, "day")}: ${percent(chance)}`),
      ),
    ),
    linearTicks(0, Math.max(shown.length - 1, 7), 7).map((day) =>
      svg("text", { x: x(day), y: height + 16, "text-anchor": "middle" }, `${day}`),
    ),
  );
}

function delaysPanel({ generationTime, delays }, view) {
  if (!generationTime) return null;
  const across = Math.max(1, Math.floor((view.width + 28) / 298));
  const cell = (title, { distribution, is_default, probabilities }) => {
    const moment = (of) => probabilities.reduce((sum, chance, day) => sum + chance * of(day), 0);
    const mean = moment((day) => day);
    const sd = Math.sqrt(moment((day) => (day - mean) ** 2));
    const size = `mean ${mean.toFixed(1)} days, SD ${sd.toFixed(1)}`;
    return html(
      "figure",
      {},
      html("h4", {}, title, " ", html("small", {}, size)),
      delayBars(probabilities, (view.width + 28) / across - 28),
      caption(is_default ? "Not set, so the default was used." : (distribution ?? "Given by day.")),
    );
  };
  return card(
    "delays",
    "Generation time and delays",
    caption(
      "The probability of each number of days. The size of Rt depends on the generation time. An uncertain parameter is shown at its prior's median here, and as it was learned under Parameters.",
    ),
    html(
      "div",
      { class: "grid" },
      cell("Generation time", generationTime),
      delays.map(([signal, delay]) => cell(`Infection to ${signal}`, delay)),
    ),
  );
}
