// Where an entry is: the folders above it, and whether they mirror a folder on disk.

import { h, notice } from "./dom.js";
import { ROOT, nameOf, parentOf } from "./paths.js";
import { href } from "./place.js";

/** @param {Place} place */
export function crumbs(place) {
  const links = [];
  for (let path = place.path; path !== ROOT;) {
    path = parentOf(path);
    links.unshift(h("a", { href: href(place, "files", path) }, nameOf(path) || "All files"));
  }
  return links.length > 0 && h("nav", { class: "crumbs", "aria-label": "Folders above" }, links);
}

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 */
export function sourceNotice(place, entry) {
  const text =
    "This mirrors a folder on disk, so the next backup undoes uploads, edits, moves and deletions here. Tags and metadata stay.";
  return place.canWrite && entry.in_source && notice("plain", text);
}
