// The table of all streams, and the choice of one. The address keeps the choice, so it can be linked.

const PAGE_ROWS = 12;
const TRENDS = [
  "growing",
  "likely growing",
  "no clear trend",
  "cannot tell",
  "likely declining",
  "declining",
];
const STATUSES = {
  warming_up: "too early",
  few_cases: "few cases",
  no_data: "no recent data",
  degenerate: "not reliable",
};

const rows = JSON.parse(byId("rows").textContent);
const newest = rows.reduce((day, row) => Math.max(day, row.date), -Infinity);
const choice = { row: null, detail: null, trend: null, page: 0, days: 366, log: false };

const trendBadge = (row) => {
  const isLow = row.status === "few_cases" && row.unit !== "count";
  return badge(isLow ? "low signal" : (STATUSES[row.status] ?? row.trend), row.trend);
};
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const linkTo = (row) => `#${new URLSearchParams({ stream: row.name })}`;

function sparkline(counts) {
  const most = Math.max(0, ...counts) || 1;
  const point = (i) =>
    `${1 + (108 * i) / Math.max(1, counts.length - 1)},${23 - (22 * counts[i]) / most}`;
  return svg(
    "svg",
    { width: 110, height: 24, "aria-hidden": true },
    svg("path", {
      class: "fit line",
      d: runsOf(counts)
        .map((run) => `M${run.map(point)}`)
        .join(""),
    }),
  );
}

function tableRow(row) {
  const trusted = row.status === "ok";
  const number = (...parts) => html("td", { class: "number" }, parts);
  const click = () => {
    location.hash = linkTo(row);
    byId("stream").scrollIntoView({ behavior: "smooth" });
  };
  return html(
    "tr",
    { "aria-current": row === choice.row, click },
    html("td", {}, html("a", { href: linkTo(row) }, html("bdi", {}, row.name))),
    html(
      "td",
      { title: row.sentence },
      trendBadge(row),
      row.alerts.length > 0 && badge(`${row.alerts.join(", ")} alert`, "alert"),
    ),
    html("td", {}, sparkline(row.spark)),
    number(row.count ?? "–", row.nowcast && html("small", {}, ` → ${valueText(row.unit)(row.nowcast[2])}`)),
    number(trusted && row.rt ? rtText(row.rt) : "–"),
    number(trusted && row.growing !== null ? chanceText(row.growing) : "–"),
    html("td", { class: newest - row.date > 7 + row.days ? "stale" : "" }, dateText(row.date)),
  );
}

function drawOverview() {
  const query = folded(byId("search").value.trim());
  const found = rows.filter(
    (row) => (!choice.trend || row.trend === choice.trend) && folded(row.name).includes(query),
  );
  const start = choice.page * PAGE_ROWS;
  const shown = found.slice(start, start + PAGE_ROWS);
  byId("streams").tBodies[0].replaceChildren(...shown.map(tableRow));
  byId("shown").textContent = !found.length
    ? "No stream matches."
    : found.length > PAGE_ROWS
      ? `${numberText(start + 1)} to ${numberText(start + shown.length)} of ${counted(found.length, "stream")}`
      : "Choose a stream to see it below.";
  byId("pages").hidden = found.length <= PAGE_ROWS;
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_ROWS >= found.length;
  for (const chip of byId("trends").children) {
    chip.setAttribute("aria-pressed", chip.value === choice.trend);
  }
}

function drawStream() {
  if (!choice.detail) return;
  byId("stream").replaceChildren(...streamPanels(choice.row, choice.detail, choice, drawStream));
}

async function unpack(row) {
  const bytes = Uint8Array.from(atob(byId(`detail-${row.id}`).textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

async function followAddress() {
  const name = new URLSearchParams(location.hash.slice(1)).get("stream");
  const row = name === null ? rows[0] : rows.find((row) => row.name === name);
  Object.assign(choice, { row, detail: null });
  drawOverview();
  const say = (words) => byId("stream").replaceChildren(html("p", { class: "banner" }, words));
  if (!row)
    return say(name === null ? "There are no results." : `This report has no stream “${name}”.`);
  if (!window.DecompressionStream) return say("The charts need a browser from 2023 or later.");
  const detail = await unpack(row);
  if (choice.row !== row) return;
  choice.detail = detail;
  drawStream();
}

function narrow(change) {
  Object.assign(choice, { page: 0 }, change);
  drawOverview();
}

for (const trend of TRENDS) {
  const count = rows.filter((row) => row.trend === trend).length;
  const click = () => narrow({ trend: choice.trend === trend ? null : trend });
  const kind = trend.replaceAll(" ", "-");
  if (count)
    byId("trends").append(
      html("button", { class: kind, value: trend, click }, `${numberText(count)} ${trend}`),
    );
}
if (rows.length) {
  const alerting = rows.filter((row) => row.alerts.length).length;
  byId("span").textContent =
    `${counted(rows.length, "stream")}, with data to ${dateText(newest)}. ` +
    (alerting
      ? `${numberText(alerting)} ${alerting === 1 ? "has" : "have"} an active alert.`
      : "No alert is active.");
}
byId("overview").hidden = rows.length < 2;
byId("search").addEventListener("input", () => narrow({}));
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("streams").querySelector("a")?.click();
});
byId("previous").addEventListener("click", () => narrow({ page: choice.page - 1 }));
byId("next").addEventListener("click", () => narrow({ page: choice.page + 1 }));
addEventListener("hashchange", followAddress);
addEventListener("resize", drawStream);
followAddress();
