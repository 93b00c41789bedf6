// A file: its content, its versions and its details.

import { download, move, remove, rename, restore } from "../actions.js";
import { read } from "../api.js";
import { crumbs, sourceNotice } from "../crumbs.js";
import { button, emptyState, h, heading, later, notice } from "../dom.js";
import { editor } from "../editor.js";
import { nameOf } from "../paths.js";
import { here, href } from "../place.js";
import { MAX_TEXT, alternative, isText, preview } from "../preview.js";
import { loadTags } from "../tags.js";
import { details } from "./file-details.js";
import { folderView } from "./folder.js";
import { restoreVersion, versions } from "./versions.js";

/**
 * Whatever is at the place's path.
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function entryView(place) {
  /** @type {[Api<"Details">, unknown]} */
  const [entry] = await Promise.all([read(place, `stat${place.path}`), loadTags(place)]);
  if (entry.kind === "directory") return folderView(place, entry);

  const [title, type, isFile] = [nameOf(place.path), entry.content_type ?? "", entry.kind === "file"];
  const version = Number(place.params.get("version")) || null;
  const other = alternative(type, title);
  /** @type {[id: string, label: string | null | false][]} */
  const offered = [
    ["", "Preview"],
    ["text", other],
    ["edit", isFile && place.canWrite && isText(type) && entry.size <= MAX_TEXT && "Edit"],
    ["versions", "Versions"],
  ];
  const tabs = offered.filter(([, label]) => label);
  const tab = tabs.find(([id]) => id === place.params.get("tab"))?.[0] ?? "";
  const links = tabs.map(([id, label]) => {
    const url = href(place, "files", place.path, {
      tab: id || null,
      version: ["", "text"].includes(id) && version,
    });
    return h("a", { href: url, "aria-current": id === tab && "page" }, label);
  });
  const actions = [
    place.canWrite && [
      button("Rename", () => rename(place, entry), { icon: "pencil", kind: "compact" }),
      button("Move", () => move(place, [entry]), { icon: "move", kind: "compact" }),
      button("Delete", () => remove(place, [entry]), { icon: "trash", kind: "compact" }),
    ],
    place.at && !place.access.read_only && button("Restore", () => restore(place, [entry]), { icon: "undo" }),
    isFile &&
      button("Download", () => download(place, [entry], version), { icon: "download", kind: "primary" }),
  ];
  const oldVersion =
    version &&
    version !== entry.version &&
    notice(
      "warn",
      `This is version ${version}. The current one is ${entry.version}.`,
      place.canWrite && button("Restore this version", () => restoreVersion(place, entry, version)),
      h("a", { class: "button", href: here({ version: null }) }, "Show the current one"),
    );
  const body = later(content(place, entry, tab, version).then((ready) => (setTimeout(scrollToHit), ready)));
  const panel = h(
    "section",
    { class: "card file-body" },
    h("nav", { class: "tabs", "aria-label": "Ways to see the file" }, links),
    oldVersion,
    body,
  );
  /** @param {Api<"Commit">} commit */
  const isOutdatedBy = async (commit) =>
    commit.branch === place.branch &&
    JSON.stringify(await read(place, `stat${place.path}`).catch(() => null)) !== JSON.stringify(entry);
  return {
    title,
    isOutdatedBy,
    content: [
      crumbs(place),
      heading(title, actions),
      sourceNotice(place, entry),
      h("div", { class: "file" }, panel, details(place, entry)),
    ],
  };
}

function scrollToHit() {
  document.querySelector("main .found")?.scrollIntoView({ block: "center" });
}

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 * @param {string} tab
 * @param {number | null} version
 * @returns {Promise<Child>}
 */
async function content(place, entry, tab, version) {
  if (tab === "versions") return versions(place, entry);
  if (tab === "edit") return editor(place);
  if (entry.kind === "symlink")
    return emptyState("link", "This is a symbolic link", `It points to ${entry.target}.`);
  return entry.kind === "file"
    ? preview(place, version, tab === "text")
    : emptyState("file", `This is a ${entry.kind}`, "It has no content.");
}
