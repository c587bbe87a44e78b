// The top of the page: what is wrong, and the headline figures.
"use strict";

const SIGNS = { well: "✓", trouble: "⚠\uFE0E", gone: "✕", paused: "‖" };

/** `condition` is a key of SIGNS. The tab's title has its sign too, for a page in the background. */
function showCondition({ condition, headline, problems = [], warnings = [] }) {
  const sentence = (word) => (text) => make("li", {}, make("b", {}, word), text);
  document.body.className = condition;
  document.title = `${SIGNS[condition]} relayd: ${headline}`;
  byId("condition").hidden = false;
  setText(byId("sign"), SIGNS[condition]);
  setText(byId("headline"), headline);
  fill(byId("problems"), problems, sentence("Problem"));
  fill(byId("warnings"), warnings, sentence("Note"));
}

function showSummary(content) {
  showCondition(content);
  setText(byId("subtitle"), content.subtitle);
  fill(byId("facts"), content.facts, (text) => make("li", {}, text));
  fill(byId("tiles"), content.tiles, (tile) =>
    make(
      "div",
      { className: "tile" },
      make("p", {}, tile.label),
      make("p", { className: "value" }, make("b", {}, tile.value), " ", tile.unit),
      make("p", {}, tile.detail),
    ),
  );
}
