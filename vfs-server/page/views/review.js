// A branch, to be merged into the place's branch.

import { read } from "../api.js";
import { commitRow } from "../commits.js";
import { toast } from "../dialogs.js";
import { changeCard } from "../diff.js";
import { checkbox, emptyState, h, heading, notice } from "../dom.js";
import { counted } from "../format.js";
import { paged } from "../paging.js";
import { pathOf, shown } from "../paths.js";
import { go, here, href } from "../place.js";
import { Review } from "../plan.js";

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function reviewView(place) {
  const [source, skipIgnored] = [shown(place.path.slice(1)), place.params.has("skip_ignored")];
  if (place.access.held_to) return ownChanges(place);
  const review = new Review(place, {
    route: "merge",
    source,
    skipIgnored,
    names: { ours: place.branch, theirs: source },
    theirCommit: (plan) => plan.source,
    verb: `Merge into ${place.branch}`,
    urlOf: (change, plan) =>
      change.change === "removed" || plan.settlements.some((it) => it.path === change.path)
        ? null
        : href(place, "files", pathOf(change), { branch: source, at: plan.source }),
    finished: ({ seq }) => {
      toast(`Merged ${source} into ${place.branch}.`);
      go(href(place, "commits", `/${seq}`, { at: null }));
    },
  });
  const plan = await review.start();
  /** @type {Api<"CommitPage">} */
  const log = await read({ ...place, at: String(plan.source) }, "log", {
    branch: null,
    after: plan.base_seq,
  });
  const count = `${log.next ? "The last " : ""}${counted(log.items.length, "commit")}`;
  const commits =
    log.items.length > 0 &&
    h(
      "details",
      { class: "change" },
      h("summary", {}, count),
      h(
        "ul",
        { class: "rows" },
        log.items.map((commit) => commitRow(place, commit)),
      ),
    );
  const skip = checkbox("Leave out ignored files", skipIgnored, (checked) =>
    go(here({ skip_ignored: checked, pages: null }), { replace: true }),
  );
  const title = ["Merge ", h("code", {}, source), " into ", h("code", {}, place.branch)];
  /** @param {Api<"Commit">} commit */
  const isOutdatedBy = ({ branch, seq }) =>
    (branch === source && seq > plan.source) || (branch === place.branch && seq > plan.head);
  return {
    title: `Review ${source}`,
    content: [heading(title, skip), await revertedMerges(place, plan), commits, review.element],
    isOutdatedBy,
  };
}

/**
 * A merge that was reverted still counts as made, so merging again leaves its changes out.
 * @param {Place} place
 * @param {Api<"Plan">} plan
 */
async function revertedMerges(place, plan) {
  const now = { ...place, at: null };
  /** @type {Api<"Branches">} */
  const branches = await read(now, "branches");
  const fork = branches.items.find(({ name }) => name === shown(place.path.slice(1)))?.fork ?? plan.base_seq;
  /** @type {Api<"CommitPage">[]} */
  const [ours, theirs] = await Promise.all([
    read(now, "log", { after: fork, limit: 1000 }),
    read({ ...place, at: String(plan.source) }, "log", { branch: null, after: fork, limit: 1000 }),
  ]);
  /** @type {(commit: Api<"Commit">) => Api<"Commit"> | undefined} */
  const revertInForce = ({ seq }) =>
    ours.items.find((it) => it.summary === `revert commit ${seq}` && !revertInForce(it));
  const merges = ours.items.filter(({ parents }) => theirs.items.some(({ seq }) => seq === parents[1]));
  return merges.map((merge) => {
    const revert = revertInForce(merge);
    const text = `Commit ${merge.seq} merged this branch, and was reverted. Merging again does not bring those changes back.`;
    const url = href(place, "commits", `/${revert?.seq}`, { revert: true, at: null });
    return revert && notice("warn", text, h("a", { class: "button", href: url }, "Bring them back first"));
  });
}

/**
 * A token that is held to a branch cannot plan a merge, but can see what that branch has changed.
 * @param {Place} place
 * @returns {Promise<View>}
 */
async function ownChanges(place) {
  const own = { ...place, branch: place.access.branch };
  /** @type {(cursor?: string) => Promise<Api<"DiffPage">>} */
  const load = (cursor) => read(own, "diff", { merge_base: true, text: true, limit: 50, cursor });
  const [first, title] = [await load(), `What ${own.branch} has changed`];
  const card = (/** @type {Api<"Change">} */ change) =>
    changeCard(change, change.change === "removed" ? null : href(own, "files", pathOf(change)));
  const changes =
    first.changed > 0
      ? await paged(place, h("div", { class: "changes" }), first, load, card)
      : emptyState("branch", "Nothing yet");
  return { title, content: [heading(title), changes] };
}
