// Which charts there are, whose they are, and the one time range that they all show.
"use strict";

const MAX_CHARTED_USERS = 8; // server.py has the same limit
const FIRST_CHARTED_USERS = 3;
const SHORTEST_LIVE_MS = 60_000; // a page that has just begun does not stretch a few seconds over its width
const SHORTEST_MS = 1000;
const FEWEST_STEPS = 8;

const DELIVERED = { name: "delivered", colour: "blue", dash: "solid", isMeasured: true };
const PROMISED = { name: "promised", nameAlone: "predicted", colour: "orange", dash: "dash" };
const OVERVIEW = [
  {
    title: "Weakest user, Mb/s",
    weightedTitle: "Weakest user, Mb/s for a weight of 1",
    fromZero: true,
    namesMarks: true,
    outage: "some user's outage",
    lines: [
      { curve: "min_delivered", ...DELIVERED },
      { curve: "min_rate", ...PROMISED },
      { curve: "direct", name: "no relay", colour: "faint", dash: "dot" },
      { curve: "half_duplex", name: "half duplex", colour: "teal", dash: "dashdot" },
    ],
  },
  {
    title: "Users on the air",
    leastSpan: 2.5,
    lines: [{ curve: "fewest_on_air", colour: "blue", dash: "solid", shape: "hvh" }],
  },
  {
    title: "Relay, dB",
    leastSpan: 6,
    lines: [
      { curve: "to_dest", name: "to the destination", colour: "teal", dash: "solid" },
      { curve: "to_relay", name: "self-interference", colour: "purple", dash: "dash" },
    ],
  },
];
const OF_A_USER = [
  {
    title: "Rate, Mb/s",
    fromZero: true,
    outage: "outage",
    lines: [
      { curve: "delivered", ...DELIVERED },
      { curve: "promised", ...PROMISED },
      { curve: "offered", name: "offered", colour: "faint", dash: "dot" },
    ],
  },
  {
    title: "SNR, dB",
    leastSpan: 6,
    lines: [
      { curve: "to_dest", name: "to the destination", colour: "teal", dash: "solid" },
      { curve: "to_relay", name: "to the relay", colour: "purple", dash: "dash" },
    ],
  },
];

class ChartsView {
  #state = null;
  #range = null; // in Unix milliseconds, or null for all of the time
  #chosenByHand = false;
  #users = new Map(); // each charted user's `element` and `plots`
  #overview = this.#plots(OVERVIEW);

  /** `onChoice` is called when a user has been ticked or unticked. */
  constructor(isLive, onChoice) {
    this.isLive = isLive;
    this.onChoice = onChoice;
    byId("overview").append(...this.#overview.map((plot) => plot.element));
    for (const button of byId("zoom").children)
      button.addEventListener("click", () => this.#move(button.dataset.move));
    addEventListener("resize", () => this.#draw());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  get users() {
    return [...this.#users.keys()];
  }

  has(user) {
    return this.#users.has(user);
  }

  /** One user too many takes the place of the one that has been shown the longest. */
  toggle(user) {
    this.#chosenByHand = true;
    if (this.has(user)) this.#remove(user);
    else this.#add(user);
    if (this.#users.size > MAX_CHARTED_USERS) this.#remove(this.users[0]);
    this.#draw();
    this.onChoice();
  }

  /** Until somebody chooses, the charts are of those who headed the table when they were first seen. */
  show(state) {
    this.#state = state;
    const present = state.content.users.rows.map(([name]) => name);
    if (!this.#chosenByHand) {
      for (const user of this.users)
        if (!present.includes(user) && present.length >= FIRST_CHARTED_USERS) this.#remove(user);
      for (const user of present)
        if (this.#users.size < FIRST_CHARTED_USERS && !this.has(user)) this.#add(user);
    }
    this.#draw();
  }

  /** Zoom in on a moment. */
  goTo(unixMs) {
    const [start, end] = this.#whole();
    const half = Math.max((end - start) / 40, FEWEST_STEPS * this.#state.overview.step_ms);
    this.#zoom([unixMs - half, unixMs + half]);
    byId("overview").scrollIntoView({ block: "center" });
  }

  /** Draw every chart at its present size before this returns. */
  flush() {
    this.#draw();
    for (const plot of this.#overview) plot.flush();
    for (const { plots } of this.#users.values()) for (const plot of plots) plot.flush();
  }

  #plots(kinds) {
    return kinds.map((kind) => new Plot(kind, (range) => this.#zoom(range)));
  }

  #add(user) {
    const plots = this.#plots(OF_A_USER);
    const element = make(
      "div",
      { className: "user-chart" },
      make("h3", {}, user),
      ...plots.map((plot) => plot.element),
    );
    if (this.#chosenByHand)
      byId("user-charts").prepend(element); // next to the box that was ticked
    else byId("user-charts").append(element);
    this.#users.set(user, { element, plots });
  }

  #remove(user) {
    const { element, plots } = this.#users.get(user);
    for (const plot of plots) plot.remove();
    element.remove();
    this.#users.delete(user);
  }

  #whole() {
    const { start_ms, step_ms, steps } = this.#state.overview;
    return [start_ms, start_ms + Math.max(steps * step_ms, this.isLive ? SHORTEST_LIVE_MS : SHORTEST_MS)];
  }

  #move(move) {
    const [start, end] = this.#range ?? this.#whole();
    const width = end - start;
    const ranges = {
      earlier: [start - width / 2, end - width / 2],
      later: [start + width / 2, end + width / 2],
      in: [start + width / 4, end - width / 4],
      out: [start - width / 2, end + width / 2],
      whole: null,
    };
    this.#zoom(ranges[move]);
  }

  /** A range is kept within the time that there is, and wide enough to have something in it. */
  #zoom(range) {
    const [first, last] = this.#whole();
    const width = range
      ? Math.max(range[1] - range[0], FEWEST_STEPS * this.#state.overview.step_ms)
      : Infinity;
    if (width >= last - first) {
      this.#range = null;
    } else {
      const start = Math.min(Math.max((range[0] + range[1] - width) / 2, first), last - width);
      this.#range = [start, start + width];
    }
    this.#draw();
  }

  #draw() {
    if (!this.#state) return;
    const { overview, content } = this.#state;
    const marks = content.events.filter((event) => event.kind === "mark");
    const axis = {
      start_ms: overview.start_ms,
      step_ms: overview.step_ms,
      weighted: overview.weighted,
      range: this.#range ?? this.#whole(),
      marks,
    };
    const hint = CAN_DRAG && !isPrinting() ? "Drag across a chart to zoom." : "";
    setText(byId("time-caption"), `${overview.caption} ${this.#range ? "Zoomed in." : hint}`);
    for (const plot of this.#overview) plot.show(overview.testbed, axis);
    for (const [user, { plots }] of this.#users) {
      const lines = Object.hasOwn(this.#state.users, user)
        ? this.#state.users[user]
        : { curves: {}, outages: [] };
      for (const plot of plots) plot.show(lines, axis);
    }
  }
}
