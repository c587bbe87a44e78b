// The list of events. A click on an event's time takes the charts there.
"use strict";

class EventsView {
  #events = [];
  #search = byId("find-event");
  #shortener = new Shortener(byId("more-events"), 200, "events", () => this.#draw());

  /** `goTo` is called with an event's Unix time in milliseconds. */
  constructor(goTo) {
    this.goTo = goTo;
    this.#search.addEventListener("input", () => this.#draw());
  }

  show(events, caption) {
    this.#events = events;
    setText(
      byId("events-caption"),
      caption || (events.length ? "The newest first, in UTC." : "None so far."),
    );
    this.#draw();
  }

  #draw() {
    const found = this.#events.filter((event) => matches(`${event.kind} ${event.text}`, this.#search));
    fill(byId("events"), this.#shortener.cut(found), (event) => {
      const onclick = () => this.goTo(event.unix_ms);
      const time = make(
        "button",
        { type: "button", title: "Show this moment in the charts", onclick },
        event.time,
      );
      return make(
        "li",
        { className: event.kind },
        time,
        make("b", {}, event.kind),
        make("span", {}, event.text),
      );
    });
  }
}
