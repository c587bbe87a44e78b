// Making and changing elements. Text only ever goes in as text, so no name can become markup.
"use strict";

const byId = (id) => document.getElementById(id);

/** Whether the page is laid out for paper. See print.css. */
const isPrinting = () => document.documentElement.classList.contains("printing");

/** An element with these properties. A child is an element or a string. */
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Text that is the same is left alone, so that a selection in it outlives an update. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shownIn = new WeakMap();

/** Give `parent` a child for each item, unless it shows the same items already. */
function fill(parent, items, childFor) {
  const key = JSON.stringify(items);
  if (shownIn.get(parent) === key) return;
  shownIn.set(parent, key);
  parent.replaceChildren(...items.map(childFor));
}

/** Put these children in `parent`, and move none that is in its place. */
function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, place) => {
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
  });
}

/** Cuts a long list short until its button is pressed: thousands of rows a second would stall a phone. */
class Shortener {
  constructor(button, most, plural, redraw) {
    Object.assign(this, { button, most, plural });
    button.addEventListener("click", () => {
      this.most = Infinity;
      redraw();
    });
  }

  cut(items) {
    this.button.hidden = items.length <= this.most;
    const all = `${items.length.toLocaleString("en")} ${this.plural}`;
    setText(this.button, isPrinting() ? `The first ${this.most} of ${all}` : `Show all ${all}`);
    return items.slice(0, this.most);
  }
}

/** Whether `text` has what was typed into the search box `input`. */
function matches(text, input) {
  return text.toLowerCase().includes(input.value.trim().toLowerCase());
}
