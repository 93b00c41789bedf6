// The panel beside a file: its tags, its metadata and its facts.

import { change, hasCode } from "../api.js";
import { dialog } from "../dialogs.js";
import { button, field, h } from "../dom.js";
import { endingOf } from "../file-types.js";
import { moment, size } from "../format.js";
import { json } from "../paths.js";
import { refresh } from "../place.js";
import { editTags, tagLinks } from "../tags.js";

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 */
export function details(place, entry) {
  const section = (/** @type {string} */ title, /** @type {Child} */ action, /** @type {Child} */ body) =>
    h("section", {}, h("header", {}, h("h2", {}, title), place.canWrite && action), body);
  const none = () => h("p", { class: "muted" }, "None");
  const meta = Object.entries(entry.meta).map(([key, value]) => [
    h("dt", {}, key),
    h(
      "dd",
      {},
      h("span", {}, value),
      place.canWrite && [
        button(`Edit ${key}`, () => editMeta(place, key, value), { icon: "pencil", kind: "quiet icon-only" }),
        button(`Remove ${key}`, () => setMeta(place, key, value, null), {
          icon: "close",
          kind: "quiet icon-only",
        }),
      ],
    ),
  ]);
  const facts = Object.entries({
    Type: h("span", { title: entry.content_type }, endingOf(entry.path).toUpperCase() || entry.content_type),
    Size: size(entry.size),
    Modified: moment(entry.modified),
    Added: moment(entry.created),
    Version: entry.version,
    "SHA-256": h("code", { class: "hash" }, entry.hash),
  }).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);
  return h(
    "aside",
    { class: "card details" },
    section(
      "Tags",
      button("Edit tags", () => editTags(place, [entry]), { icon: "pencil", kind: "quiet icon-only" }),
      entry.tags.length > 0 ? tagLinks(place, entry.tags) : none(),
    ),
    section(
      "Metadata",
      button("Add metadata", () => editMeta(place, "", null), { icon: "plus", kind: "quiet icon-only" }),
      meta.length > 0 ? h("dl", { class: "facts" }, meta) : none(),
    ),
    section("About", null, h("dl", { class: "facts" }, facts)),
  );
}

/**
 * @param {Place} place
 * @param {string} key
 * @param {string | null} seen the value that the reader saw
 * @param {string | null} value
 */
async function setMeta(place, key, seen, value) {
  const path = json(place.path);
  try {
    await change(place, [
      { op: "require_meta", path, key, value: seen },
      value === null ? { op: "remove_meta", path, key } : { op: "set_meta", path, key, value },
    ]);
  } catch (error) {
    if (!hasCode(error, "version_mismatch")) throw error;
    const problem = seen === null ? `“${key}” has a value already` : `Someone else has changed “${key}”`;
    throw new Error(`${problem}, so nothing was saved.`, { cause: error });
  } finally {
    refresh();
  }
}

/**
 * @param {Place} place
 * @param {string} key
 * @param {string | null} seen
 */
function editMeta(place, key, seen) {
  const name = h("input", { value: key, required: true, readonly: seen !== null, autofocus: seen === null });
  const value = seen?.includes("\n") ? h("textarea", { rows: 6 }) : h("input");
  Object.assign(value, { value: seen ?? "", autofocus: seen !== null });
  const submit = () => setMeta(place, seen === null ? name.value.trim() : key, seen, value.value);
  return dialog(
    seen === null ? "Add metadata" : "Edit metadata",
    [field("Key", name), field("Value", value)],
    { verb: "Save", submit },
  );
}
