// The frame. A user's turn and the relay's forwarding of it have the same colour, and both are named.
"use strict";

const GOLDEN_ANGLE = 137.5; // hues that follow each other by this never bunch up
const FIRST_HUE = 210;

class FrameView {
  #slots = [];
  #hues = new Map();
  #huesGiven = 0;
  #shortener = new Shortener(byId("more-slots"), 132, "slots", () => this.#draw());

  show(slots, caption) {
    const senders = new Set(slots.map((slot) => slot.user));
    for (const user of this.#hues.keys()) if (!senders.has(user)) this.#hues.delete(user);
    this.#slots = slots;
    setText(byId("frame-caption"), caption);
    this.#draw();
  }

  #draw() {
    fill(byId("frame"), this.#shortener.cut(this.#slots), (slot, place) =>
      make("li", {}, this.#sender(slot, place + 1), this.#relay(slot)),
    );
  }

  #sender(slot, number) {
    const name = slot.user ? make("b", {}, slot.user) : "no user";
    const head = make("p", {}, make("small", {}, String(number)), name);
    const rates = [slot.rate, slot.bits_per_hz && `${slot.bits_per_hz} bit/s/Hz`].filter(Boolean);
    const title = slot.user
      ? `${slot.user} sends, with a predicted SNR of ${slot.snr_db} dB`
      : "No user sends";
    return this.#box("sender", slot.user, title, [head, ...rates.map((rate) => make("p", {}, rate))]);
  }

  #relay(slot) {
    if (!slot.action)
      return this.#box("relay", "", "The relay sends nothing", [make("p", {}, "relay silent")]);
    const action = slot.action.toUpperCase();
    return this.#box("relay", slot.forwarded, `The relay forwards ${slot.forwarded} by ${action}`, [
      make("p", {}, `${action} of ${slot.forwarded}`),
      make("p", {}, slot.power === "full" ? "full power" : `at ${slot.power}`),
    ]);
  }

  #box(className, user, title, lines) {
    const box = make("div", { className, title }, ...lines);
    if (!user) {
      box.classList.add("silent");
      return box;
    }
    if (!this.#hues.has(user)) this.#hues.set(user, (FIRST_HUE + GOLDEN_ANGLE * this.#huesGiven++) % 360);
    box.style.setProperty("--hue", this.#hues.get(user));
    return box;
  }
}
