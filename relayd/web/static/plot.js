// One chart. This is the only file that knows Plotly.
"use strict";

const DASHES = { solid: "", dash: "7px,4px", dot: "2px,3px", dashdot: "8px,3px,2px,3px" };
const TICKS = [
  { dtickrange: [null, 999], value: "%H:%M:%S.%1f" },
  { dtickrange: [1000, 59_999], value: "%H:%M:%S" },
  { dtickrange: [60_000, 6 * 3.6e6], value: "%H:%M" },
  { dtickrange: [6 * 3.6e6 + 1, null], value: "%b %-d, %H:%M" },
];
const CAN_DRAG = !matchMedia("(pointer: coarse)").matches; // a finger on a chart must scroll the page
const ROOM = 1.15; // keeps the highest and the lowest value off the edges
const FEW_WHOLE_NUMBERS = 5; // on a shorter scale, Plotly would put ticks at half a user
const MOST_MARKS = 40; // across the chart; a mark that the next follows more closely waits for a zoom
const SHORTEST_MARK = 3;
const LONGEST_MARK = 24;
const LETTER_PX = 6.5;
const TICK_PX = 80;
const MARGIN = { l: 40, r: 8, b: 26 };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Plotly's dates have no time zone. These are all in UTC.
const toDate = (unixMs) => new Date(unixMs).toISOString().slice(0, -1);
const toUnixMs = (date) => Date.parse(`${date.replace(" ", "T")}${date.length > 10 ? "Z" : ""}`);

/** Plotly reads some HTML in its labels. */
const asLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

class Plot {
  #wanted = null; // what has yet to be drawn
  #inSight = false;
  #drawn = false;

  /**
   * @param kind.title What the chart is of, and in which unit.
   * @param kind.weightedTitle What it is of when the users have weights, if that differs.
   * @param kind.lines Each has its `curve`, `name`, `colour` and `dash`, and perhaps Plotly's `shape`. One
   *   may have another name, `nameAlone`, for when no line that `isMeasured` has any value.
   * @param kind.outage What the marks of outages are called, if the chart has them.
   * @param kind.fromZero Whether the scale includes 0.
   * @param kind.leastSpan Otherwise, the least that the scale spans.
   * @param kind.namesMarks Whether the operator's marks get their labels here.
   * @param onZoom Called with a range in Unix milliseconds, or with null for all of the time.
   */
  constructor(kind, onZoom) {
    this.kind = kind;
    this.onZoom = onZoom;
    this.legend = make("figcaption");
    this.area = make("div", { className: "plot" });
    this.element = make("figure", {}, this.legend, this.area);
    // Drawing is most of the page's work, so a chart that nobody can see waits.
    this.watcher = new IntersectionObserver(
      (changes) => {
        this.#inSight = changes.at(-1).isIntersecting;
        this.#draw();
      },
      { rootMargin: "200px" },
    );
    this.watcher.observe(this.area);
  }

  /** `lines` has `curves` and `outages`. `axis` has `start_ms`, `step_ms`, `weighted`, `range` and `marks`. */
  show(lines, axis) {
    const known = this.kind.lines.filter((line) => lines.curves[line.curve]?.some((value) => value !== null));
    const measured = known.some((line) => line.isMeasured);
    const named = known.map((line) => ({ ...line, name: (!measured && line.nameAlone) || line.name }));
    const outages = this.kind.outage ? lines.outages : [];
    const title = (axis.weighted && this.kind.weightedTitle) || this.kind.title;
    const keys = [{ title }, ...named.filter((line) => line.name)];
    if (!known.length) keys.push({ note: "nothing is known for this time" });
    if (outages.length) keys.push({ name: this.kind.outage });
    fill(this.legend, keys, (key) => this.#key(key));
    this.#wanted = { named, curves: lines.curves, outages, axis };
    this.#draw();
  }

  /** Draw now, even out of sight. Paper has no scrolling to wait for. */
  flush() {
    this.#draw(true);
  }

  remove() {
    this.watcher.disconnect();
    Plotly.purge(this.area);
  }

  #key(key) {
    if (key.title) return make("b", {}, key.title);
    if (key.note) return make("i", {}, key.note);
    if (!key.dash) return make("span", { className: "outage" }, key.name);
    const [picture, line] = ["svg", "path"].map((tag) =>
      document.createElementNS("http://www.w3.org/2000/svg", tag),
    );
    line.setAttribute("d", "M0 5h26");
    Object.assign(line.style, {
      stroke: `var(--${key.colour})`,
      strokeWidth: 2,
      strokeDasharray: DASHES[key.dash],
    });
    picture.append(line);
    return make("span", {}, picture, key.name);
  }

  #draw(always = false) {
    if (!this.#wanted || !(this.#inSight || always)) return;
    const { named, curves, outages, axis } = this.#wanted;
    this.#wanted = null;
    const middleOf = (step) => toDate(axis.start_ms + (step + 0.5) * axis.step_ms);
    const traces = named.map((line) => ({
      name: line.name ?? "",
      x0: middleOf(0),
      dx: axis.step_ms,
      y: curves[line.curve],
      mode: "lines",
      line: {
        color: colour(line.colour),
        width: 1.6,
        dash: DASHES[line.dash] || "solid",
        shape: line.shape ?? "linear",
      },
    }));
    traces.push({
      x: outages.map(middleOf),
      y: outages.map(() => 0),
      mode: "markers",
      marker: { symbol: "triangle-up", size: 9, color: colour("bad") },
      cliponaxis: false,
      hoverinfo: "skip",
    });
    const size = { width: this.area.clientWidth, height: this.area.clientHeight };
    const config = { displayModeBar: false, doubleClick: false, showTips: false };
    Plotly.react(
      this.area,
      traces,
      {
        ...size,
        ...this.#layout(
          axis,
          named.map((line) => curves[line.curve]),
        ),
      },
      config,
    );
    if (!this.#drawn) this.#listen();
    this.#drawn = true;
  }

  #listen() {
    this.area.on("plotly_doubleclick", () => this.onZoom(null));
    this.area.on("plotly_relayout", (change) => {
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (ends.some(Boolean)) this.onZoom(this.area.layout.xaxis.range.map(toUnixMs));
    });
  }

  #layout(axis, curves) {
    const grid = { gridcolor: colour("rule"), zeroline: false };
    const [start, end] = axis.range;
    const marks = axis.marks // the newest first
      .filter((mark) => start <= mark.unix_ms && mark.unix_ms <= end)
      .filter((mark, place, all) => !place || all[place - 1].unix_ms - mark.unix_ms >= (end - start) / MOST_MARKS);
    const width = this.area.clientWidth - MARGIN.l - MARGIN.r;
    const letterMs = ((end - start) * LETTER_PX) / width;
    const labels = marks.map((mark, place) =>
      markLabel(mark, ((marks[place - 1]?.unix_ms ?? end) - mark.unix_ms) / letterMs),
    );
    const labelled = this.kind.namesMarks ? labels : [];
    return {
      margin: { ...MARGIN, t: labelled.length ? 20 : 6 },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      font: { family: "system-ui, sans-serif", size: 11, color: colour("faint") },
      showlegend: false,
      hovermode: "x",
      dragmode: CAN_DRAG ? "zoom" : false,
      xaxis: {
        ...grid,
        type: "date",
        range: axis.range.map(toDate),
        hoverformat: "%b %-d, %H:%M:%S",
        tickformatstops: TICKS,
        tickangle: 0,
        nticks: Math.max(3, Math.floor(width / TICK_PX)),
      },
      yaxis: { ...grid, fixedrange: true, nticks: 5, ...scale(this.kind, curves) },
      shapes: marks.map(markLine),
      annotations: labelled,
    };
  }
}

/** The range of a chart's values, which is never so narrow that rounding looks like a change. */
function scale(kind, curves) {
  const values = curves.flat().filter((value) => value !== null);
  if (!values.length) return { visible: false };
  if (kind.fromZero) return { rangemode: "tozero" };
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(ROOM * (highest - lowest), kind.leastSpan);
  const range = [(lowest + highest - span) / 2, (lowest + highest + span) / 2];
  return span < FEW_WHOLE_NUMBERS ? { range, dtick: 1 } : { range };
}

function markLine(mark) {
  const x = toDate(mark.unix_ms);
  const line = { color: colour("purple"), width: 1, dash: "dot" };
  return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line };
}

/** The label is cut to the `room` that it has, in letters. Hovering over it shows all of it. */
function markLabel(mark, room) {
  const letters = [...mark.text];
  const most = Math.min(LONGEST_MARK, Math.floor(room) - 1);
  const text = letters.length > most ? `${letters.slice(0, most).join("")}…` : mark.text;
  const place = { x: toDate(mark.unix_ms), xanchor: "left", yref: "paper", y: 1, yanchor: "bottom" };
  return {
    ...place,
    text: asLabel(text),
    visible: most >= Math.min(letters.length, SHORTEST_MARK),
    hovertext: asLabel(mark.text),
    showarrow: false,
    bgcolor: colour("card"),
    font: { color: colour("purple") },
  };
}
