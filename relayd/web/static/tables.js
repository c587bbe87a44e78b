// A table that can be searched and sorted, and that holds still under the pointer while it is updated.
"use strict";

const MILLISECONDS = { ms: 1, s: 1e3, min: 6e4, h: 3.6e6, d: 8.64e7 };

/** The number in a cell, or NaN. A length of time such as "2 min 5 s" is counted in milliseconds. */
function cellValue(text) {
  const times = [...text.matchAll(/([\d.]+) (ms|s|min|h|d)\b/g)];
  if (times.length) return times.reduce((sum, [, number, unit]) => sum + number * MILLISECONDS[unit], 0);
  return /^[-+]?\d[\d.e+-]*%?$/.test(text) ? parseFloat(text) : NaN;
}

/** Words and dashes come before numbers. */
function compareCells(first, second) {
  const [a, b] = [cellValue(first), cellValue(second)];
  if (isNaN(a) && isNaN(b)) return first.localeCompare(second, "en", { numeric: true });
  if (isNaN(a)) return -1;
  return isNaN(b) ? 1 : a - b;
}

class TableView {
  #listing = { heads: [], rows: [], troubled: [] };
  #rows = new Map(); // each shown row's element, by its name, in their order
  #fitted = ""; // the width and the heads that the layout was chosen for
  #sorting = null; // { head, sign }, or null for the order in which the rows come

  /** With `choice`, each row has a box to tick. It has `has(name)` and `toggle(name)`. */
  constructor(section, plural, choice = null) {
    this.section = section;
    this.choice = choice;
    this.search = section.querySelector("input");
    this.search.addEventListener("input", () => this.draw());
    addEventListener("resize", () => this.#fit());
    this.shortener = new Shortener(section.querySelector(".more"), 100, plural, () => this.draw());
  }

  show(listing, caption = listing.caption) {
    this.#listing = listing;
    setText(this.section.querySelector(".heading p"), caption);
    this.draw(this.section.querySelector("tbody").matches(":hover, :has(:focus-visible)"));
  }

  /** With `holdStill`, the rows keep their places, so that a click hits the row that it was aimed at. */
  draw(holdStill = false) {
    const { heads, rows, troubled } = this.#listing;
    this.section.querySelector("table").hidden = this.search.hidden = !rows.length;
    fill(this.section.querySelector("thead"), [[heads, this.#sorting]], () =>
      make("tr", {}, ...heads.map((head) => this.#head(head))),
    );
    const shown = this.shortener.cut(
      this.#ordered(
        rows.filter(([name]) => matches(name, this.search)),
        holdStill,
      ),
    );
    const inTrouble = new Set(troubled);
    this.#rows = new Map(shown.map((row) => [row[0], this.#row(row, inTrouble.has(row[0]))]));
    arrange(this.section.querySelector("tbody"), [...this.#rows.values()]);
    this.#fit();
  }

  /** If the columns do not fit side by side, each row's cells wrap, with their heads as labels. */
  #fit() {
    const scroller = this.section.querySelector(".scroller");
    const fitted = JSON.stringify([this.section.clientWidth, this.#listing.heads]);
    if (fitted !== this.#fitted) scroller.classList.remove("wrapped");
    this.#fitted = fitted;
    if (scroller.scrollWidth > scroller.clientWidth) scroller.classList.add("wrapped");
  }

  #ordered(rows, holdStill) {
    if (holdStill) {
      const places = new Map([...this.#rows.keys()].map((name, place) => [name, place]));
      return rows.sort(([a], [b]) => (places.get(a) ?? places.size) - (places.get(b) ?? places.size));
    }
    const column = this.#listing.heads.indexOf(this.#sorting?.head);
    return column < 0 ? rows : rows.sort((a, b) => this.#sorting.sign * compareCells(a[column], b[column]));
  }

  /** A click sorts upwards, a second downwards, and a third restores the first order. */
  #head(head) {
    const sign = this.#sorting?.head === head ? this.#sorting.sign : 0;
    const onclick = () => {
      this.#sorting = sign < 0 ? null : { head, sign: sign ? -1 : 1 };
      this.draw();
    };
    const cell = make("th", { scope: "col" }, make("button", { type: "button", onclick }, head));
    if (sign) cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    return cell;
  }

  #row([name, ...cells], troubled) {
    let row = this.#rows.get(name);
    if (row?.children.length !== cells.length + 1) {
      const label = make("label", { title: name }, name);
      if (this.choice)
        label.prepend(make("input", { type: "checkbox", onchange: () => this.choice.toggle(name) }));
      row = make("tr", {}, make("th", { scope: "row" }, label), ...cells.map(() => make("td")));
    }
    cells.forEach((text, column) => {
      setText(row.children[column + 1], text);
      row.children[column + 1].dataset.head = this.#listing.heads[column + 1];
    });
    row.classList.toggle("troubled", troubled);
    if (this.choice) row.querySelector("input").checked = this.choice.has(name);
    return row;
  }
}
