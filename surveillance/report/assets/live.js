// The live page's source of results: the server, which is asked twice a second what has changed.

const POLL_MS = 500;
const STATES = {
  live: "Live",
  catching_up: "Catching up",
  incomplete: "Incomplete",
  disconnected: "Not live",
};
const live = { cursor: "", rows: new Map(), currentAt: null, isDrawn: false };

async function fetched(route, parameters) {
  // Built from its parts, since a request may not carry the password that the page's address can.
  const address = new URL(`page/${route}`, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  const answer = await fetch(address, { signal: AbortSignal.timeout(15_000) });
  if (!answer.ok) throw new Error(`The server answered ${answer.status}.`);
  return answer.json();
}

async function detailOf(row) {
  const detail = await fetched("detail", { stream: row.name });
  Object.assign(row, detail.row);
  return detail;
}

function byConcern(a, b) {
  const at = a.concern.findIndex((part, i) => part !== b.concern[i]);
  return a.concern[at] < b.concern[at] ? -1 : 1;
}

function showFreshness(state, message) {
  const isBehind = state === "catching_up" || state === "disconnected";
  const since = isBehind && live.currentAt && new Date(live.currentAt).toLocaleString();
  const words = ` ${message}${since ? ` Last up to date: ${since}.` : ""}`;
  const notice = byId("freshness");
  // A screen reader speaks each change, so the ticking clock stands apart.
  byId("clock").textContent =
    state === "live" ? `Checked at ${new Date(live.currentAt).toLocaleTimeString()}.` : "";
  if (notice.textContent === STATES[state] + words) return;
  notice.parentNode.className = state === "live" ? "quiet" : "banner pinned";
  notice.replaceChildren(badge(STATES[state], state === "live" ? "declining" : "alert"), words);
}

async function catchUp() {
  const { cursor, is_all, rows, freshness, stories } = await fetched("rows", { since: live.cursor });
  live.cursor = cursor;
  live.currentAt = freshness.current_at ?? live.currentAt;
  showFreshness(freshness.state, freshness.message);
  if (is_all) live.rows.clear();
  const told = new Map(stories);
  for (const [name, row] of rows) {
    if (row) live.rows.set(name, { ...row, story: told.get(name) });
    else live.rows.delete(name);
  }
  if (is_all || rows.length) setRows([...live.rows.values()].sort(byConcern));
  const isCurrent = choice.detail && live.rows.get(choice.row.name) === choice.row;
  if (!live.isDrawn) await visitAddress();
  else if (!isCurrent && (choice.row || is_all || rows.length)) await followAddress();
  else if (rows.length) drawOverview();
  live.isDrawn = true;
}

async function poll() {
  try {
    if (!(document.hidden && live.isDrawn)) await catchUp();
  } catch {
    showFreshness("disconnected", "These results may be out of date. osmc web does not answer.");
  }
  setTimeout(poll, POLL_MS);
}

poll();
