// A folder. One that is too large for a page comes in pages, in the order of its names.

import { create, download, restore } from "../actions.js";
import { read } from "../api.js";
import { crumbs, sourceNotice } from "../crumbs.js";
import { menu } from "../dialogs.js";
import { button, emptyState, h, heading } from "../dom.js";
import { chooseUploads, dropTarget } from "../drops.js";
import { iconOf } from "../file-types.js";
import { counted, size, when } from "../format.js";
import { icon } from "../icons.js";
import { encodeText, encodedName, nameOf, pathOf, shown } from "../paths.js";
import { go, here, href } from "../place.js";
import { Selection } from "../selection.js";
import { loadTags, tagLinks } from "../tags.js";

const PAGE = 500;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
/** @type {Record<string, (a: Api<"Entry">, b: Api<"Entry">) => number>} */
const ORDERS = {
  name: (a, b) => byName(a.path, b.path),
  modified: (a, b) => Date.parse(b.modified) - Date.parse(a.modified),
  size: (a, b) => b.size - a.size,
};

/**
 * @param {Place} place
 * @param {Api<"Details">} folder
 * @returns {Promise<View>}
 */
export async function folderView(place, folder) {
  const after = place.params.get("after");
  /** @type {[Api<"EntryPage">, unknown]} */
  const [{ items, next }] = await Promise.all([
    read(place, `list${place.path}`, { limit: PAGE, after: after && { encoded: [after] } }),
    loadTags(place),
  ]);
  const [title, isWhole] = [nameOf(place.path) || "All files", !next && !after];
  const takeDrops = () => (dropTarget.place = place);
  const actions = [
    h(
      "a",
      { class: "button compact", href: href(place, "history", place.path) },
      icon("clock"),
      h("span", {}, "History"),
    ),
    items.length > 0 &&
      button("Download", () => download(place, [folder]), { icon: "download", kind: "compact" }),
    place.at &&
      !place.access.read_only &&
      button("Restore this folder", () => restore(place, [folder]), { icon: "undo" }),
    place.canWrite && [
      menu("New", "plus", [
        ["Folder", () => create(place, "folder")],
        ["Text file", () => create(place, "text file")],
      ]),
      menu(
        "Upload",
        "upload",
        [
          ["Files", () => chooseUploads(place, false)],
          ["A folder", () => chooseUploads(place, true)],
        ],
        "primary",
      ),
    ],
  ];
  const top = [
    crumbs(place),
    heading([title, tagLinks(place, folder.tags)], actions),
    sourceNotice(place, folder),
  ];
  if (items.length === 0 && isWhole) {
    const choose =
      place.canWrite && button("Choose files", () => chooseUploads(place, false), { kind: "primary" });
    return {
      title,
      shown: takeDrops,
      content: [
        top,
        emptyState(
          "folder",
          "This folder is empty",
          place.canWrite && "Drop files or folders here to upload them.",
          choose,
        ),
      ],
    };
  }
  const last = next && encodedName(pathOf(items[items.length - 1]));
  const total = items.reduce((sum, entry) => sum + entry.size, 0);
  const footer = isWhole
    ? h("p", { class: "total" }, counted(items.length, "item"), total > 0 && `, ${size(total)} in files`)
    : pager(after, last);
  return {
    title,
    shown: takeDrops,
    content: [top, !isWhole && pager(after, last, jumpBox()), table(place, items, isWhole), footer],
  };
}

/**
 * @param {Place} place
 * @param {Api<"ListedEntry">[]} entries
 * @param {boolean} canSort
 */
function table(place, entries, canSort) {
  const [selection, asked] = [new Selection(place), place.params.get("sort") ?? "name"];
  const [order, sign] = [asked.replace(/^-/, ""), asked.startsWith("-") ? -1 : 1];
  const compare = Object.hasOwn(ORDERS, order) ? ORDERS[order] : ORDERS.name;
  const isFolder = (/** @type {Api<"Entry">} */ entry) => Number(entry.kind === "directory");
  const sorted = canSort
    ? entries.toSorted((a, b) => isFolder(b) - isFolder(a) || sign * compare(a, b))
    : entries;
  const column = (/** @type {string} */ key, /** @type {string} */ label) => {
    const sort = () => go(here({ sort: asked === key ? `-${key}` : key }), { replace: true });
    const arrow = key !== order ? "" : (sign === 1) === (key === "name") ? " ↑" : " ↓";
    return h(
      "span",
      { class: key },
      canSort
        ? h("button", { class: "plain", "aria-label": `Sort by ${key}`, onclick: sort }, label, arrow)
        : label,
    );
  };
  const rows = sorted.map((entry) => {
    const path = pathOf(entry);
    const link = h(
      "a",
      { class: "title", href: href(place, "files", path) },
      icon(iconOf(entry)),
      h("span", {}, nameOf(path)),
    );
    return h(
      "li",
      { "data-row": true },
      selection.box(entry),
      h("span", { class: "name" }, link, entry.tags.length > 0 && tagLinks(place, entry.tags)),
      h("span", { class: "modified" }, when(entry.modified)),
      h("span", { class: "size" }, entry.kind === "file" && size(entry.size)),
    );
  });
  const head = h(
    "div",
    { class: "columns" },
    h("label", { class: "select" }, selection.all),
    column("name", "Name"),
    column("modified", "Modified"),
    column("size", "Size"),
  );
  return [h("div", { class: "card" }, head, h("ul", { class: "entries" }, rows)), selection.bar];
}

function jumpBox() {
  const input = h("input", { placeholder: "Go to a name", "aria-label": "Go to a name" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    // A page starts after a name, so this is one that sorts just before what was typed.
    const bytes = (encodeText(input.value.replaceAll("/", "")).match(/%..|./g) ?? []).map((it) =>
      it.length > 1 ? parseInt(it.slice(1), 16) : it.charCodeAt(0),
    );
    const before = (bytes.pop() ?? 0) - 1;
    const after = [...bytes, before === 0x2f ? 0x2e : before, 0xff]
      .map((byte) => `%${byte.toString(16).padStart(2, "0")}`)
      .join("");
    go(here({ after: before > 0 && after }));
  };
  return h("form", { onsubmit }, input);
}

/**
 * @param {string | null} after
 * @param {string | null} last
 * @param {Child} [box]
 */
function pager(after, last, box) {
  const cameFromAPage = after && history.state?.from === location.pathname;
  return h(
    "div",
    { class: "pager spread" },
    box,
    box &&
      h(
        "span",
        { class: "muted grow" },
        `A large folder, ${PAGE} at a time`,
        after && !after.endsWith("%ff") && `, after “${shown(after)}”`,
      ),
    after && h("a", { class: "button", href: here({ after: null }) }, "First"),
    cameFromAPage && button("Back", () => history.back()),
    last && h("a", { class: "button", href: here({ after: last }) }, "Next"),
  );
}
