// One conflict, and the ways to settle it.

import { dialog } from "./dialogs.js";
import { button, fill, h } from "./dom.js";
import { textArea } from "./editor.js";
import { sentence, size } from "./format.js";
import { pathOf, shown } from "./paths.js";

/** @typedef {{take: Api<"Side">} | {content: string}} Choice */
/**
 * What to call each side, and whether its text ends with a line break.
 * @typedef {{ours: string, theirs: string, endsALine: (side: Api<"Side">) => Promise<boolean>}} Sides
 */

const CONTEXT = 3;
const MARKED = /^<{7} ours\r?\n([^]*?)^={7}\r?\n([^]*?)^>{7} theirs(?:\r?\n|$)/gm;
const MARKER = /^(<{7}|={7}|>{7})/m;

/**
 * @param {Api<"Conflict">} conflict
 * @param {Sides} names
 * @param {(choice: Choice) => Promise<void>} settle
 */
export function conflictCard(conflict, names, settle) {
  const take = (/** @type {Api<"Side">} */ side) => {
    const entry = conflict[side];
    const state = entry
      ? `${entry.path === conflict.path ? "" : `at ${entry.path}, `}${size(entry.size)}`
      : "deleted";
    return button(`Take all of ${names[side]} (${state})`, () => settle({ take: side }));
  };
  // A text that is not UTF-8 would not survive being sent back.
  const marked = conflict.marked_base64 ? undefined : conflict.marked;
  // The text area outlives its dialog, so closing that loses nothing.
  const area = marked && textArea(marked, "Merged text");
  const byHand =
    area && button("Edit by hand", () => editByHand(conflict.path, area, names, settle), { icon: "pencil" });
  return h(
    "section",
    { class: "change conflict", "aria-label": `Conflict in ${conflict.path}` },
    h(
      "header",
      {},
      h("span", { class: "badge removed" }, "conflict"),
      h("span", { class: "name" }, shown(pathOf(conflict))),
      h(
        "span",
        { class: "muted" },
        sentence(
          conflict.detail.replace(/\b(our|their) side/g, (_, whose) =>
            whose === "our" ? names.ours : names.theirs,
          ),
        ),
      ),
    ),
    marked && passages(marked, names, settle),
    h("div", { class: "actions" }, take("ours"), take("theirs"), byHand),
  );
}

/**
 * Lets the reader choose for each passage that conflicts. The last choice settles the file.
 * @param {string} marked
 * @param {Sides} names
 * @param {(choice: Choice) => Promise<void>} settle
 */
function passages(marked, names, settle) {
  // The pieces are common text, ours, theirs, common text, and so on.
  const pieces = marked.split(MARKED);
  if (pieces.some((piece) => MARKER.test(piece))) return h("pre", { class: "common" }, marked);
  /** @type {Map<number, string>} */
  const chosen = new Map();
  const passage = (/** @type {number} */ index) => {
    const [ours, theirs, box] = [pieces[index], pieces[index + 1], h("div", { class: "passage" })];
    /** @type {(text: string, last: Api<"Side">) => () => Promise<void>} */
    const choose = (text, last) => async () => {
      // A marker is on a line of its own, so a side that ends the file may have gained a line break.
      const hasGained = index === pieces.length - 3 && !pieces.at(-1) && !(await names.endsALine(last));
      chosen.set(index, hasGained ? text.replace(/\r?\n$/, "") : text);
      fill(
        box,
        h(
          "div",
          { class: "side chosen" },
          h("pre", {}, text || "(nothing)"),
          button("Choose again", () => (chosen.delete(index), draw()), { kind: "quiet" }),
        ),
      );
      const merged = pieces.map((piece, at) => (at % 3 === 0 ? piece : (chosen.get(at) ?? "")));
      if (chosen.size * 3 + 1 === pieces.length) await settle({ content: merged.join("") });
    };
    const side = (/** @type {Api<"Side">} */ which, /** @type {string} */ text) =>
      h(
        "div",
        { class: `side ${which}` },
        h("pre", {}, text || "(nothing)"),
        button(`Use ${names[which]}`, choose(text, which)),
      );
    const draw = () =>
      fill(
        box,
        side("ours", ours),
        side("theirs", theirs),
        ours &&
          theirs &&
          button("Use both, in this order", choose(ours + theirs, "theirs"), { kind: "both" }),
      );
    return draw();
  };
  return pieces.map((piece, index) =>
    index % 3 === 0 ? common(piece, index > 0, index < pieces.length - 1) : index % 3 === 1 && passage(index),
  );
}

/**
 * The lines of `text` that are near a conflict.
 * @param {string} text
 * @param {boolean} followsOne
 * @param {boolean} precedesOne
 */
function common(text, followsOne, precedesOne) {
  const lines = text.replace(/\n$/, "").split("\n");
  const near = [
    ...lines.slice(0, followsOne ? CONTEXT : 0),
    "⋯",
    ...(precedesOne ? lines.slice(-CONTEXT) : []),
  ];
  return text && h("pre", { class: "common" }, (near.length < lines.length ? near : lines).join("\n"));
}

/**
 * @param {string} name
 * @param {{element: HTMLElement, text: () => string}} area
 * @param {Sides} names
 * @param {(choice: Choice) => Promise<void>} settle
 */
function editByHand(name, area, names, settle) {
  const submit = () => {
    if (/^(<{7} ours|>{7} theirs)/m.test(area.text()))
      throw new Error("The text still has conflict markers.");
    return settle({ content: area.text() });
  };
  const legend = h("p", { class: "muted" }, `“ours” is ${names.ours}, and “theirs” is ${names.theirs}.`);
  return dialog(`Merge ${name}`, [legend, area.element], { verb: "Use this text", submit });
}
