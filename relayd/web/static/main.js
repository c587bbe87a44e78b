// Shows the recording that the page holds, or else asks the server for the state again and again.
"use strict";

const PATIENCE_MS = 10_000;
const RETRY_MS = 1000;

const recording = JSON.parse(byId("recording").textContent);
const charts = new ChartsView(!recording, () => {
  userTable.draw(true);
  if (!recording && !paused) refresh();
});
const frameView = new FrameView();
const userTable = new TableView(byId("users"), "users", charts);
const nodeTable = new TableView(byId("nodes"), "nodes");
const eventsView = new EventsView((unixMs) => charts.goTo(unixMs));
let paused = false;
let timer;
let requests = 0;
let shownState = null;

function show(state) {
  shownState = state;
  showSummary(state.content);
  showDetails(state);
}

function showDetails(state) {
  const { content } = state;
  document.querySelector("main").hidden = !content.facts.length;
  charts.show(state);
  frameView.show(content.slots, content.frame_caption);
  const hint = content.users.rows.length && !isPrinting() ? " Tick a user to chart it." : "";
  userTable.show(content.users, content.users.caption + hint);
  nodeTable.show(content.nodes);
  eventsView.show(content.events, content.events_caption);
}

/** The state, or null if the server does not give it. */
async function fetchState() {
  const query = new URLSearchParams(charts.users.map((user) => ["user", user]));
  try {
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  clearTimeout(timer);
  const request = ++requests;
  const state = await fetchState();
  if (request !== requests || paused) return;
  timer = setTimeout(refresh, state?.every_ms ?? RETRY_MS);
  if (state) {
    show(state);
  } else {
    const problems = [
      "The command that serves this page has ended, or cannot be reached. The page keeps trying.",
    ];
    showCondition({
      condition: "gone",
      headline: "No news from relayd web. What follows is out of date.",
      problems,
    });
  }
}

function togglePause() {
  paused = !paused;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  if (paused)
    showCondition({ condition: "paused", headline: "Paused. The testbed goes on, and this page does not." });
  else refresh();
}

/** Charts are drawn at a fixed size, so the page takes the paper's layout before the browser prints it. */
function layOutForPaper(printing) {
  document.documentElement.classList.toggle("printing", printing);
  if (!shownState) return;
  showDetails(shownState);
  charts.flush();
}

addEventListener("beforeprint", () => layOutForPaper(true));
addEventListener("afterprint", () => layOutForPaper(false));

if (recording) {
  show(recording);
} else {
  Object.assign(byId("pause"), { hidden: false, onclick: togglePause });
  refresh();
}
