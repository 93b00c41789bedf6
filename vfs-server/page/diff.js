// Changes, with their lines.

import { fill, h, notice } from "./dom.js";
import { highlighter } from "./highlight.js";
import { pathOf, shown } from "./paths.js";

/** A longer diff starts folded. */
const LONG = 500;
/** @type {Record<string, string>} */
const SIGNS = { "+": "added", "-": "removed" };

/**
 * @param {Partial<Api<"Hunks">> & {pruned?: boolean}} change
 * @param {string} name
 * @returns {Child}
 */
export function hunks({ diff, binary, cut, pruned }, name) {
  if (pruned) return notice("plain", "The old content has been pruned, so its lines cannot be compared.");
  if (binary) return notice("plain", "The content differs, and is not text.");
  if (!diff) return null;
  const [lines, color] = [diff.replace(/\n$/, "").split("\n"), highlighter(name)];
  const partners = pairUp(lines);
  let [old, now] = [0, 0];
  const rows = lines.map((line, index) => {
    const start = /^@@ -(\d+)\S* \+(\d+)/.exec(line);
    if (start) [old, now] = [Number(start[1]), Number(start[2])];
    if (start || line[0] === "\\") return h("div", { class: "hunk" }, line);
    const [sign, partner] = [line[0], partners.get(index)];
    const numbers = [sign === "+" ? "" : old++, sign === "-" ? "" : now++].map((number) =>
      h("i", {}, number),
    );
    const text =
      partner === undefined
        ? color(visible(line.slice(1)))
        : withChangeMarked(line.slice(1), lines[partner].slice(1));
    return h("div", { class: SIGNS[sign] }, numbers, h("b", {}, sign), h("span", {}, text));
  });
  return [h("div", { class: "diff" }, rows), cut && notice("warn", "This diff is too long to show in full.")];
}

/**
 * Spells out the characters that could make code look other than it is.
 * @param {string} text
 */
function visible(text) {
  return text
    .replace(/\r$/, "")
    .replace(/[\r\u200B\u202A-\u202E\u2066-\u2069]/g, (it) => `\\u{${it.charCodeAt(0).toString(16)}}`);
}

/**
 * Where some lines are replaced by as many, maps the index of each to that of its counterpart.
 * @param {string[]} lines
 */
function pairUp(lines) {
  /** @type {Map<number, number>} */
  const partners = new Map();
  for (const found of lines
    .map((line) => line[0])
    .join("")
    .matchAll(/(-+)(\+*)/g)) {
    const count = found[1].length === found[2].length ? found[1].length : 0;
    for (let index = found.index; index < found.index + count; index++)
      partners.set(index, index + count).set(index + count, index);
  }
  return partners;
}

/**
 * @param {string} line
 * @param {string} other
 */
function withChangeMarked(line, other) {
  const [own, theirs] = [line, other].map((text) => text.match(/[\p{L}\p{N}_]+|[^]/gu) ?? []);
  const most = Math.min(own.length, theirs.length);
  let [start, end] = [0, 0];
  while (start < most && own[start] === theirs[start]) start++;
  while (start + end < most && own.at(-1 - end) === theirs.at(-1 - end)) end++;
  const [before, changed, after] = [
    own.slice(0, start),
    own.slice(start, own.length - end),
    own.slice(own.length - end),
  ].map((words) => words.join(""));
  return start + end === 0
    ? visible(line)
    : [visible(before), h("mark", {}, changed === "\r" ? "\\r" : visible(changed)), visible(after)];
}

/** @param {Api<"Change">} change */
function otherChanges(change) {
  const mode = (/** @type {number} */ bits) => bits.toString(8);
  const value = (/** @type {Api<"ValueChange">} */ it) =>
    `${it.key}: ${it.before ?? "none"} → ${it.after ?? "none"}`;
  return [
    ...(change.old_mode !== null && change.mode !== null && change.old_mode !== change.mode
      ? [`Mode: ${mode(change.old_mode)} → ${mode(change.mode)}`]
      : []),
    ...change.tags_added.map((tag) => `Tagged ${tag}`),
    ...change.tags_removed.map((tag) => `No longer tagged ${tag}`),
    ...[...change.meta, ...(change.attributes ?? [])].map(value),
  ];
}

/**
 * @param {Api<"Change">} change
 * @param {string | null} url where the entry can be seen
 */
export function changeCard(change, url) {
  const lines = change.diff?.split("\n") ?? [];
  const count = (/** @type {string} */ sign) => lines.filter((line) => line[0] === sign).length;
  const old = change.old_path && pathOf({ path: change.old_path, path_base64: change.old_path_base64 });
  const summary = h(
    "summary",
    {},
    h("span", { class: `badge ${change.change}` }, change.change),
    h(
      "span",
      { class: "name" },
      old && `${shown(old)} → `,
      shown(pathOf(change)),
      change.kind === "directory" && "/",
    ),
    change.kind && !["file", "directory"].includes(change.kind) && h("span", { class: "badge" }, change.kind),
    change.diff &&
      h("span", { class: "counts" }, h("ins", {}, `+${count("+")}`), h("del", {}, `−${count("-")}`)),
    url && h("a", { href: url }, "Open"),
  );
  const body = h("div");
  const draw = () =>
    body.hasChildNodes() ||
    fill(
      body,
      otherChanges(change).map((text) => h("p", { class: "other" }, text)),
      hunks(change, change.path),
    );
  const isOpen = lines.length <= LONG;
  if (isOpen) draw();
  return h("details", { class: "change", open: isOpen, ontoggle: draw }, summary, body);
}
