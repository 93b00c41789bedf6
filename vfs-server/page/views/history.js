// The commits of a branch, or of one folder.

import { read } from "../api.js";
import { commitRow } from "../commits.js";
import { emptyState, h, heading } from "../dom.js";
import { day } from "../format.js";
import { paged } from "../paging.js";
import { ROOT, shown } from "../paths.js";
import { href } from "../place.js";

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function historyView(place) {
  /** @type {(cursor?: string) => Promise<Api<"CommitPage">>} */
  const load = (cursor) => read(place, "log", { path: { encoded: [place.path] }, limit: 50, cursor });
  const first = await load();
  let lastDay = "";
  /** @param {Api<"Commit">} commit */
  const rows = (commit) => {
    const isNewDay = day(commit.time) !== lastDay;
    lastDay = day(commit.time);
    return [...(isNewDay ? [h("li", { class: "day" }, lastDay)] : []), commitRow(place, commit)];
  };
  const title =
    place.path === ROOT
      ? "History"
      : ["History of ", h("a", { href: href(place, "files", place.path) }, shown(place.path))];
  const list =
    first.items.length > 0
      ? await paged(place, h("ul", { class: "rows card" }), first, load, rows)
      : emptyState("clock", "Nothing has happened yet", "Every change will be listed here.");
  return { title: "History", content: [heading(title), list] };
}
