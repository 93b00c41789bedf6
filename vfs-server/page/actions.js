// What can be done to entries: download, rename, move, delete and restore.

import { change, link, post, read } from "./api.js";
import { dialog, toast } from "./dialogs.js";
import { button, field, fill, h, later } from "./dom.js";
import { counted } from "./format.js";
import { ROOT, child, encodedName, join, json, nameOf, parentOf, pathOf, shown } from "./paths.js";
import { go, href, refresh } from "./place.js";
import { describePoint } from "./shell.js";

/** @typedef {Api<"Path"> & {kind: string, hash: string | null}} Target */

/** How many changes a dialog lists. */
const LISTED = 8;

/** @param {Api<"Path">[]} entries */
function describe(entries) {
  return entries.length === 1
    ? `“${nameOf(pathOf(entries[0])) || "All files"}”`
    : counted(entries.length, "item");
}

/**
 * Says what a commit did, with a way to take it back.
 * @param {Place} place
 * @param {Api<"Receipt">} receipt
 * @param {string} text
 * @param {Path} [former] where the entry that is being looked at will be again
 */
export function done(place, { seq }, text, former) {
  const undo = async () => {
    await post("revert", { branch: place.branch }, { source: seq });
    if (former) go(href(place, "files", former), { replace: true });
    else refresh();
  };
  toast(seq === null ? "Nothing changed: it was so already." : text, seq === null ? {} : { undo });
}

/**
 * Makes a change fail if a file is no longer as the reader saw it.
 * @param {Target[]} entries
 * @returns {Api<"Operation">[]}
 */
export function asSeen(entries) {
  return entries.flatMap((entry) =>
    entry.hash ? [{ op: "require_hash", path: json(pathOf(entry)), hash: entry.hash }] : [],
  );
}

/**
 * @param {Place} place
 * @param {Target[]} entries one file or folder, or several of one folder
 * @param {number | null} [version]
 */
export async function download(place, entries, version) {
  const paths = entries.map(pathOf);
  let url;
  if (entries.length === 1 && entries[0].kind === "file")
    url = await link(place, `files${paths[0]}`, { download: true, version });
  else if (entries.length === 1 && entries[0].kind === "directory")
    url = await link(place, `archive${paths[0]}`);
  else url = await link(place, `archive${parentOf(paths[0])}`, { name: { encoded: paths.map(encodedName) } });
  h("a", { href: url, download: true }).click();
}

/**
 * Shows what a move did. If the entry that is open has moved, the view follows it.
 * @param {Place} place
 * @param {Target[]} entries
 * @param {(path: Path) => Path} destination
 * @param {string} text
 */
async function moveAll(place, entries, destination, text) {
  const paths = entries.map(pathOf).filter((path) => destination(path) !== path);
  const receipt = await change(
    place,
    paths.map((path) => ({ op: "move", path: json(path), to: json(destination(path)) })),
  );
  const isOpen = place.view === "files" && paths.includes(place.path);
  done(place, receipt, text, isOpen ? place.path : undefined);
  if (isOpen) go(href(place, "files", destination(place.path)), { replace: true });
  else refresh();
}

/**
 * @param {Place} place
 * @param {Target} entry
 */
export function rename(place, entry) {
  const old = nameOf(pathOf(entry));
  const input = h("input", { value: old, required: true, autofocus: true });
  const destination = (/** @type {Path} */ path) =>
    input.value === old ? path : child(parentOf(path), input.value);
  const submit = () => moveAll(place, [entry], destination, `Renamed to “${input.value}”.`);
  const closed = dialog(`Rename ${describe([entry])}`, field("New name", input), { verb: "Rename", submit });
  input.setSelectionRange(
    0,
    entry.kind === "file" && old.lastIndexOf(".") > 0 ? old.lastIndexOf(".") : old.length,
  );
  return closed;
}

/**
 * @param {Place} place
 * @param {Target[]} entries
 */
export async function move(place, entries) {
  const moving = new Set(entries.map(pathOf));
  const [input, folders] = [h("input", { required: true }), h("div", { class: "folder-choice" })];
  let chosen = ROOT;
  /** @param {Path} dir */
  const open = async (dir) => {
    /** @type {Api<"EntryPage">} */
    const { items, next } = await read(place, `list${dir}`, { limit: 1000 });
    const inside = items
      .filter((entry) => entry.kind === "directory")
      .map(pathOf)
      .filter((path) => !moving.has(path));
    [chosen, input.value] = [dir, shown(dir)];
    fill(
      folders,
      dir !== ROOT && button("Up one folder", () => open(parentOf(dir)), { icon: "undo", kind: "quiet" }),
      inside.map((path) => button(nameOf(path), () => open(path), { icon: "folder", kind: "quiet" })),
      next &&
        h("p", { class: "muted" }, "This folder is large. Type the path of a folder that is not listed."),
    );
    folders.querySelector("button")?.focus();
  };
  await open(parentOf(pathOf(entries[0])));
  const submit = async () => {
    const dir =
      input.value === shown(chosen) ? chosen : input.value.split("/").filter(Boolean).reduce(child, ROOT);
    await moveAll(
      place,
      entries,
      (path) => join(dir, encodedName(path)),
      `Moved ${describe(entries)} to ${shown(dir)}.`,
    );
  };
  await dialog(`Move ${describe(entries)}`, [field("To the folder", input), folders], {
    verb: "Move here",
    submit,
  });
}

/**
 * @param {Place} place
 * @param {Target[]} entries
 */
export async function remove(place, entries) {
  const paths = entries.map(pathOf);
  // The deepest go first, since a search can list both a folder and what is in it.
  const removals = paths
    .toSorted()
    .reverse()
    .map((path) => /** @type {const} */ ({ op: "remove", path: json(path), recursive: true }));
  const receipt = await change(place, [...asSeen(entries), ...removals]);
  done(place, receipt, `Moved ${describe(entries)} to the trash.`);
  if (place.view === "files" && paths.includes(place.path))
    go(href(place, "files", parentOf(place.path)), { replace: true });
  else refresh();
}

/**
 * Brings entries back from the time that is being looked at.
 * @param {Place} place
 * @param {Target[]} entries
 */
export function restore(place, entries) {
  const at = place.at ?? "";
  const submit = async () => {
    const receipt = await change(
      place,
      entries.map((entry) => ({ op: "restore", path: json(pathOf(entry)), at })),
    );
    const except =
      receipt.unrestored.length > 0
        ? `, except for ${counted(receipt.unrestored.length, "ignored file")}`
        : "";
    done(place, receipt, `Restored ${describe(entries)}${except}.`);
    go(href(place, "files", place.path, { at: null }));
  };
  /** @type {(entry: Target) => Promise<Api<"DiffPage">>} */
  const undone = (entry) =>
    read({ ...place, at: null }, "diff", {
      from: at,
      path: { encoded: [pathOf(entry)] },
      names_only: true,
      limit: LISTED,
    });
  const list = Promise.all(entries.slice(0, LISTED).map(undone)).then((pages) => {
    const [changes, count] = [
      pages.flatMap((page) => page.items).slice(0, LISTED),
      pages.reduce((sum, page) => sum + page.changed, 0),
    ];
    const rows = changes.map((it) =>
      h(
        "div",
        {},
        h(
          "span",
          { class: `badge ${it.change}` },
          it.change === "modified" && it.hash === it.old_hash ? "labelled" : it.change,
        ),
        ` ${shown(pathOf(it))}`,
      ),
    );
    const lead = `It undoes ${entries.length > LISTED ? "at least " : ""}${counted(count, "later change")}${count > LISTED ? ", among them" : ""}:`;
    return count > 0 && [h("p", {}, lead), rows];
  });
  const text = `Contents, names, tags and metadata become as they were ${describePoint(at)}. What was added since goes to the trash. The present state stays in the history.`;
  return dialog(`Restore ${describe(entries)}?`, [h("p", {}, text), later(list, null)], {
    verb: "Restore",
    submit,
  });
}

/**
 * @param {Place} place
 * @param {"folder" | "text file"} kind
 */
export function create(place, kind) {
  const input = h("input", { required: true, autofocus: true });
  const submit = async () => {
    const made = child(place.path, input.value);
    const path = json(made);
    await change(place, [
      { op: "require_absent", path },
      kind === "folder" ? { op: "mkdir", path } : { op: "write", path, content: "" },
    ]);
    go(href(place, "files", made, { tab: kind === "text file" && "edit" }));
  };
  return dialog(`New ${kind}`, field("Name", input), { verb: "Create", submit });
}
