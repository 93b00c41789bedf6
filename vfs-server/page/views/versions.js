// A file's versions, and the difference between two.

import { asSeen, done } from "../actions.js";
import { change, read } from "../api.js";
import { commitFacts, commitTitle, commitUrl } from "../commits.js";
import { hunks } from "../diff.js";
import { button, h, later, notice, select } from "../dom.js";
import { size } from "../format.js";
import { paged } from "../paging.js";
import { json } from "../paths.js";
import { go, here, href } from "../place.js";

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 * @param {number} version
 */
export async function restoreVersion(place, entry, version) {
  const receipt = await change(place, [
    ...asSeen([entry]),
    { op: "restore_version", path: json(place.path), version },
  ]);
  done(place, receipt, `Restored version ${version}, as a new version.`);
  go(href(place, "files", place.path));
}

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 */
export async function versions(place, entry) {
  /** @type {(cursor?: string) => Promise<Api<"VersionPage">>} */
  const load = (cursor) => read(place, `versions${place.path}`, { cursor });
  const first = await load();
  /** @param {Api<"Version">} item */
  const row = (item) => {
    const isCurrent = item.version === entry.version;
    const title = `Version ${item.version}`;
    return h(
      "li",
      { "data-row": true },
      h(
        "div",
        { class: "grow" },
        item.hash
          ? h(
              "a",
              { class: "title", href: href(place, "files", place.path, { version: item.version }) },
              title,
            )
          : title,
        isCurrent && h("span", { class: "badge added" }, "current"),
        !item.hash && h("span", { class: "badge" }, item.action === "delete" ? "deleted" : "pruned"),
        item.message && h("span", { class: "muted" }, ` ${commitTitle(item)}`),
        commitFacts(item),
      ),
      item.size !== null && h("span", { class: "muted" }, size(item.size)),
      h("a", { class: "button quiet", href: commitUrl(place, item) }, "Commit"),
      item.hash &&
        !isCurrent &&
        h("a", { class: "button quiet", href: here({ from: item.version, to: entry.version }) }, "Compare"),
      item.hash &&
        !isCurrent &&
        place.canWrite &&
        button("Restore", () => restoreVersion(place, entry, item.version)),
    );
  };
  const stored = first.items.filter((item) => item.hash).map((item) => item.version);
  return [
    stored.length > 1 && comparison(place, entry, stored),
    await paged(place, h("ul", { class: "rows" }), first, load, row),
  ];
}

/**
 * @param {Place} place
 * @param {Api<"Details">} entry
 * @param {number[]} stored newest first
 */
function comparison(place, entry, stored) {
  const [from, to] = [
    Number(place.params.get("from")) || stored[1],
    Number(place.params.get("to")) || stored[0],
  ];
  /** @type {[string, string][]} */
  const options = [...new Set([...stored, from, to])].map((version) => [
    String(version),
    `version ${version}`,
  ]);
  const picker = (/** @type {string} */ name, /** @type {number} */ chosen) =>
    select(`Compare ${name}`, options, String(chosen), (version) =>
      go(here({ from, to, [name]: version }), { replace: true }),
    );
  const lines = read(place, `version-diff${place.path}`, { from, to, text: true });
  const shown = lines.then(
    (diff) => hunks(diff, entry.path) ?? notice("plain", "These versions have the same content."),
  );
  return h(
    "div",
    { class: "comparison" },
    h("div", { class: "actions" }, "From", picker("from", from), "to", picker("to", to)),
    later(shown),
  );
}
