// The branches and the snapshots.

import { post, read, request } from "../api.js";
import { dialog, toast } from "../dialogs.js";
import { button, field, h, heading, later } from "../dom.js";
import { counted, when } from "../format.js";
import { icon } from "../icons.js";
import { ROOT, encodeText } from "../paths.js";
import { go, href, refresh } from "../place.js";

/** Each row takes two requests, so only so many get them. */
const DESCRIBED = 40;

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function branchesView(place) {
  const now = { ...place, at: null };
  /** @type {[Api<"Branches">, Api<"Snapshots">]} */
  const [branches, snapshots] = await Promise.all([read(now, "branches"), read(now, "snapshots")]);
  const mayChange = !place.access.read_only && !place.access.held_to;
  const names = new Set(branches.items.map(({ name }) => name));
  const sorted = branches.items.toSorted(
    (a, b) =>
      Number(b.name === "main") - Number(a.name === "main") ||
      Number(a.tracking) - Number(b.tracking) ||
      b.head - a.head,
  );
  const rows = sorted.map((branch, index) => {
    const target = branch.parent && names.has(branch.parent) ? branch.parent : "main";
    const canReview = branch.name !== target && names.has(target);
    const review = href(now, "review", `/${encodeText(branch.name)}`, { branch: target });
    return h(
      "li",
      { "data-row": true },
      icon("branch"),
      h(
        "div",
        { class: "grow" },
        h("a", { class: "title", href: href(now, "files", ROOT, { branch: branch.name }) }, branch.name),
        branch.tracking && h("span", { class: "badge" }, "tracking"),
        index < DESCRIBED &&
          later(describe(now, branch, canReview ? target : null), h("div", { class: "facts-line" }, "…")),
      ),
      place.access.held_to &&
        h("a", { class: "button", href: href(now, "review", `/${encodeText(branch.name)}`) }, "Changes"),
      canReview && h("a", { class: "button", href: review, "aria-label": `Review ${branch.name}` }, "Review"),
      mayChange &&
        branch.name !== "main" &&
        !branch.tracking &&
        button(`Delete ${branch.name}`, () => removeName(place, "branch", branch.name), {
          icon: "trash",
          kind: "quiet icon-only",
        }),
    );
  });
  /** @param {Api<"Snapshot">} snapshot */
  const snapshotRow = ({ name, branch, seq, created }) =>
    h(
      "li",
      { "data-row": true },
      icon("calendar"),
      h(
        "div",
        { class: "grow" },
        h("a", { class: "title", href: href(now, "files", ROOT, { at: name }) }, name),
        h("div", { class: "facts-line" }, h("span", {}, `${branch} at #${seq}`), when(created)),
      ),
      mayChange &&
        button(`Delete ${name}`, () => removeName(place, "snapshot", name), {
          icon: "trash",
          kind: "quiet icon-only",
        }),
    );
  const content = [
    heading(
      "Branches",
      mayChange && [
        button("New snapshot", () => createName(place, "snapshot")),
        button("New branch", () => createName(place, "branch"), { icon: "plus", kind: "primary" }),
      ],
    ),
    h("ul", { class: "rows card" }, rows),
    h("h2", {}, "Snapshots"),
    snapshots.items.length > 0
      ? h("ul", { class: "rows card" }, snapshots.items.toSorted((a, b) => b.seq - a.seq).map(snapshotRow))
      : h(
          "p",
          { class: "muted" },
          "There are none. A snapshot gives a moment a name, and keeps it for good.",
        ),
  ];
  return { title: "Branches", content };
}

/**
 * @param {Place} place
 * @param {Api<"Branch">} branch
 * @param {string | null} target
 */
async function describe(place, branch, target) {
  const own = { ...place, branch: branch.name };
  /** @type {[Api<"CommitPage">, Api<"DiffPage"> | null]} */
  const [log, diff] = await Promise.all([
    read(own, "log", { limit: 1 }),
    target === null
      ? null
      : read(own, "diff", { from: target, merge_base: true, names_only: true, limit: 1 }),
  ]);
  const news =
    diff &&
    h(
      "span",
      { class: `badge ${diff.changed > 0 ? "modified" : ""}` },
      diff.changed > 0 ? `${counted(diff.changed, "change")} for ${target}` : `nothing new for ${target}`,
    );
  return h(
    "div",
    { class: "facts-line" },
    news,
    log.items.map((commit) => [when(commit.time), h("span", {}, commit.summary)]),
  );
}

const ROUTES = { branch: "branches", snapshot: "snapshots" };

/**
 * @param {Place} place
 * @param {"branch" | "snapshot"} kind
 */
function createName({ branch, at }, kind) {
  const input = h("input", { required: true, autofocus: true });
  const submit = async () => (
    await post(ROUTES[kind], { branch, at }, { name: input.value.trim() }),
    refresh()
  );
  const start = h(
    "p",
    { class: "muted" },
    `It starts from ${branch} as it ${at ? "was at the time that you are looking at" : "is now"}.`,
  );
  return dialog(`New ${kind}`, [field("Name", input), start], { verb: "Create", submit });
}

/**
 * @param {Place} place
 * @param {"branch" | "snapshot"} kind
 * @param {string} name
 */
function removeName(place, kind, name) {
  const submit = async () => {
    await request(`${ROUTES[kind]}/${encodeText(name)}`, { branch: "main" }, { method: "DELETE" });
    toast(`Deleted the ${kind} ${name}.`);
    go(href(place, "branches", ROOT, { branch: place.branch === name ? "main" : place.branch, at: null }), {
      replace: true,
    });
  };
  const text =
    kind === "branch"
      ? "Its changes that are not merged will be lost at the next prune."
      : "A prune may then drop the files as they were at that moment.";
  return dialog(`Delete the ${kind} ${name}?`, h("p", {}, text), {
    verb: "Delete",
    submit,
    isDangerous: true,
  });
}
