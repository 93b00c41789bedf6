// Showing tags, and giving them to entries.

import { done } from "./actions.js";
import { change, read } from "./api.js";
import { dialog } from "./dialogs.js";
import { button, field, fill, h } from "./dom.js";
import { counted } from "./format.js";
import { ROOT, json, nameOf, pathOf } from "./paths.js";
import { href, refresh } from "./place.js";

/** @type {WeakMap<Place, Promise<Api<"Tag">[]>>} */
const loaded = new WeakMap();
/** @type {Map<string, string | null>} */
let colors = new Map();

/**
 * The branch's tags, which are read once for each view.
 * @param {Place} place
 */
export function loadTags(place) {
  const load = async () => {
    /** @type {Api<"Tags">} */
    const { items } = await read(place, "tags");
    colors = new Map(items.map(({ tag, color }) => [tag, color]));
    return items;
  };
  const tags = loaded.get(place) ?? load();
  loaded.set(place, tags);
  return tags;
}

/**
 * A tag that has no colour gets one from its name.
 * @param {string} tag
 */
export function tagDot(tag) {
  const hue = [...tag].reduce(
    (sum, character) => (sum * 31 + (character.codePointAt(0) ?? 0) * 137) % 359,
    0,
  );
  const dot = h("i", { class: "dot" });
  dot.style.background = colors.get(tag) ?? `oklch(0.68 0.13 ${hue})`;
  return dot;
}

/**
 * @param {Place} place
 * @param {string} tag
 */
export function tagUrl(place, tag) {
  return href(place, "search", ROOT, { tag });
}

/**
 * @param {Place} place
 * @param {string[]} tags
 */
export function tagLinks(place, tags) {
  return h(
    "span",
    { class: "tags" },
    tags.map((tag) => h("a", { class: "tag", href: tagUrl(place, tag) }, tagDot(tag), tag)),
  );
}

/**
 * @param {string} tag
 * @param {() => unknown} remove
 */
export function removableTag(tag, remove, note = "") {
  return h(
    "span",
    { class: "tag" },
    tagDot(tag),
    tag,
    note && h("small", {}, note),
    button(`Remove ${tag}`, remove, { icon: "close", kind: "quiet icon-only" }),
  );
}

/**
 * Only the tags that the reader adds or removes are sent, so those that others add meanwhile stay.
 * @param {Place} place
 * @param {(Api<"Path"> & {tags: string[]})[]} entries
 */
export async function editTags(place, entries) {
  const known = await loadTags(place);
  /** @type {Map<string, boolean>} */
  const wanted = new Map();
  const chips = h("div", { class: "tags" });
  const draw = () => {
    const all = [...new Set([...entries.flatMap((entry) => entry.tags), ...wanted.keys()])];
    const chip = (/** @type {string} */ tag) => {
      const have = wanted.get(tag)
        ? entries.length
        : entries.filter((entry) => entry.tags.includes(tag)).length;
      return removableTag(
        tag,
        () => (wanted.set(tag, false), draw(), input.focus()),
        have < entries.length ? `${have} of ${entries.length}` : "",
      );
    };
    fill(chips, all.filter((tag) => wanted.get(tag) !== false).map(chip));
  };
  const takeTyped = () => {
    const isKnown = known.some(({ tag }) => tag === input.value);
    const typed = (isKnown ? [input.value] : input.value.split(",").map((tag) => tag.trim())).filter(Boolean);
    typed.forEach((tag) => wanted.set(tag, true));
    input.value = "";
    draw();
  };
  /** @param {KeyboardEvent} event */
  const onkeydown = (event) => {
    if (event.key !== "Enter" || !input.value.trim() || event.isComposing) return;
    event.preventDefault();
    takeTyped();
  };
  const input = h("input", {
    list: "known-tags",
    autofocus: true,
    autocomplete: "off",
    placeholder: "Separate tags with commas",
    onkeydown,
  });
  const submit = async () => {
    takeTyped();
    const paths = entries.map((entry) => json(pathOf(entry)));
    const receipt = await change(
      place,
      [...wanted].flatMap(([tag, adds]) => paths.map((path) => ({ op: adds ? "tag" : "untag", path, tag }))),
    );
    done(place, receipt, `Saved the tags of ${what}.`);
    refresh();
  };
  draw();
  const what = entries.length === 1 ? nameOf(pathOf(entries[0])) : counted(entries.length, "item");
  const options = h(
    "datalist",
    { id: "known-tags" },
    known.map(({ tag }) => h("option", { value: tag })),
  );
  await dialog(`Tag ${what}`, [field("Add a tag", input), options, chips], { verb: "Save", submit });
}
