// What was deleted, and can be brought back.

import { done } from "../actions.js";
import { change, read } from "../api.js";
import { button, emptyState, h, heading } from "../dom.js";
import { iconOf } from "../file-types.js";
import { size, when } from "../format.js";
import { icon } from "../icons.js";
import { paged } from "../paging.js";
import { json, nameOf, parentOf, pathOf, shown } from "../paths.js";
import { href, refresh } from "../place.js";

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function trashView(place) {
  /** @type {(cursor?: string) => Promise<Api<"TrashPage">>} */
  const load = (cursor) => read(place, "trash", { cursor, limit: 500 });
  const first = await load();
  /** The commit that last removed each path. @type {Map<Path, number>} */
  const removals = new Map();
  /** @param {Api<"Trashed">} entry */
  const row = (entry) => {
    const path = pathOf(entry);
    const isLatest = !removals.has(path);
    if (isLatest) removals.set(path, entry.seq);
    // A folder stands for what was deleted with it.
    if (removals.get(parentOf(path)) === entry.seq) return [];
    const at = String(entry.seq - 1);
    const restore = async () => {
      const target = json(path);
      const receipt = await change(
        place,
        isLatest
          ? [{ op: "restore_from_trash", path: target }]
          : [
              { op: "require_absent", path: target },
              { op: "restore", path: target, at },
            ],
      );
      done(place, receipt, `Restored ${shown(path)}.`);
      refresh();
    };
    return h(
      "li",
      { "data-row": true },
      h(
        "div",
        { class: "grow" },
        h(
          "a",
          { class: "title", href: href(place, "files", path, { at }) },
          icon(iconOf(entry)),
          h("span", {}, nameOf(path)),
        ),
        h(
          "div",
          { class: "facts-line" },
          h("span", {}, shown(parentOf(path))),
          h("span", {}, "deleted ", when(entry.time)),
          entry.kind === "file" && h("span", {}, size(entry.size)),
        ),
      ),
      place.canWrite && button("Restore", restore, { icon: "undo" }),
    );
  };
  const about = "What you delete stays here, with its versions and tags, until a prune drops it.";
  const list =
    first.items.length > 0
      ? [
          h("p", { class: "muted" }, about),
          await paged(place, h("ul", { class: "rows card" }), first, load, row),
        ]
      : emptyState("trash", "The trash is empty", about);
  return { title: "Trash", content: [heading("Trash"), list] };
}
