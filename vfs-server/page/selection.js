// Selecting entries of a list, and the bar of what can be done to them.

import { download, move, remove, rename, restore } from "./actions.js";
import { button, fill, h } from "./dom.js";
import { nameOf, parentOf, pathOf } from "./paths.js";
import { editTags } from "./tags.js";

/** @typedef {import("./actions.js").Target & {tags: string[]}} Selectable */

export class Selection {
  bar = h("div", { class: "selection", role: "toolbar", "aria-label": "Selected items", hidden: true });
  all = h("input", {
    type: "checkbox",
    "aria-label": "Select all",
    onchange: () => this.#set(this.all.checked),
  });
  /** @type {Map<HTMLInputElement, Selectable>} */
  #boxes = new Map();
  /** @type {HTMLInputElement | undefined} */
  #last;

  /** @param {Place} place */
  constructor(place) {
    this.place = place;
  }

  /** @param {Selectable} entry */
  box(entry) {
    /** @param {MouseEvent} event */
    const onclick = (event) => {
      if (event.shiftKey && this.#last) {
        const boxes = [...this.#boxes.keys()];
        const [from, to] = [boxes.indexOf(this.#last), boxes.indexOf(box)].sort((a, b) => a - b);
        boxes.slice(from, to + 1).forEach((between) => (between.checked = box.checked));
      }
      this.#last = box;
      this.#draw();
    };
    const box = h("input", {
      type: "checkbox",
      "aria-label": `Select ${nameOf(pathOf(entry))}`,
      "data-path": true,
      onclick,
    });
    this.#boxes.set(box, entry);
    return h("label", { class: "select" }, box);
  }

  /** @param {boolean} checked */
  #set(checked) {
    this.#boxes.forEach((_, box) => (box.checked = checked));
    this.#draw();
  }

  #draw() {
    const { place } = this;
    const entries = [...this.#boxes].filter(([box]) => box.checked).map(([, entry]) => entry);
    this.bar.hidden = entries.length === 0;
    this.all.checked = entries.length === this.#boxes.size;
    this.all.indeterminate = entries.length > 0 && !this.all.checked;
    const shareAFolder = new Set(entries.map((entry) => parentOf(pathOf(entry)))).size === 1;
    fill(
      this.bar,
      h("strong", {}, `${entries.length.toLocaleString()} selected`),
      shareAFolder &&
        button("Download", () => download(place, entries), { icon: "download", kind: "quiet compact" }),
      place.canWrite && [
        button("Tag", () => editTags(place, entries), { icon: "tag", kind: "quiet compact" }),
        entries.length === 1 &&
          button("Rename", () => rename(place, entries[0]), { icon: "pencil", kind: "quiet compact" }),
        button("Move", () => move(place, entries), { icon: "move", kind: "quiet compact" }),
        button("Delete", () => remove(place, entries), { icon: "trash", kind: "quiet compact" }),
      ],
      place.at &&
        !place.access.read_only &&
        button("Restore", () => restore(place, entries), { icon: "undo", kind: "quiet" }),
      button("Clear the selection", () => this.#set(false), { icon: "close", kind: "quiet icon-only" }),
    );
  }
}
