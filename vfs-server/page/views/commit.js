// What one commit changed, and undoing it.

import { read } from "../api.js";
import { commitFacts, commitTitle } from "../commits.js";
import { toast } from "../dialogs.js";
import { changeCard } from "../diff.js";
import { emptyState, h, heading, notice } from "../dom.js";
import { counted } from "../format.js";
import { icon } from "../icons.js";
import { paged } from "../paging.js";
import { ROOT, pathOf } from "../paths.js";
import { go, here, href } from "../place.js";
import { Review } from "../plan.js";

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function commitView(place) {
  const [seq, now] = [Number(place.path.slice(1)), { ...place, at: null }];
  /** @type {Api<"CommitPage">} */
  const { items } = await read(now, "log", {
    after: Math.max(seq - 1, 0),
    before: seq + 1,
    all: !place.access.held_to,
  });
  if (items.length === 0)
    return { title: "Not found", content: emptyState("alert", `There is no commit ${seq}`) };
  const [commit] = items;
  if (place.params.has("revert")) return revertView(place, commit);

  /** @type {(cursor?: string) => Promise<Api<"DiffPage">>} */
  const load = (cursor) =>
    read({ ...now, branch: "" }, "diff", { branch: null, to: seq, text: true, limit: 50, cursor });
  const first = await load();
  const urlOf = (/** @type {Api<"Change">} */ change) =>
    href(place, "files", pathOf(change), {
      at: change.change === "removed" ? first.from : seq,
      branch: place.access.held_to ?? commit.branch,
    });
  const changes = await paged(place, h("div", { class: "changes" }), first, load, (change) =>
    changeCard(change, urlOf(change)),
  );
  const actions = [
    h(
      "a",
      {
        class: "button",
        href: href(place, "files", ROOT, { at: seq, branch: place.access.held_to ?? commit.branch }),
      },
      icon("folder"),
      "Browse the files",
    ),
    first.changed > 0 &&
      !place.access.read_only &&
      h("a", { class: "button", href: here({ revert: true, pages: null }) }, icon("undo"), "Revert"),
  ];
  const body =
    first.changed > 0
      ? [h("h2", {}, `${counted(first.changed, "change")} on ${commit.branch}`), changes]
      : emptyState("clock", "This commit changed no file");
  return {
    title: `Commit ${seq}`,
    content: [heading(commitTitle(commit), actions), commitFacts(commit), body],
    isOutdatedBy: () => false,
  };
}

/**
 * @param {Place} place
 * @param {Api<"Commit">} commit
 * @returns {Promise<View>}
 */
async function revertView(place, commit) {
  const review = new Review(place, {
    route: "revert",
    source: commit.seq,
    skipIgnored: false,
    names: { ours: "the present", theirs: "the earlier state" },
    theirCommit: () => commit.parents[0],
    verb: "Revert this commit",
    urlOf: () => null,
    finished: () => {
      toast(`Reverted commit ${commit.seq}.`);
      go(href(place, "history", ROOT, { at: null }), { replace: true });
    },
  });
  const { head } = await review.start();
  const stillMerged =
    "The branch will still count as merged. To get these changes back later, revert the revert.";
  const title = `Revert commit ${commit.seq}`;
  const about = h(
    "p",
    { class: "muted" },
    `This undoes “${commit.summary}” in a new commit, and keeps what was changed later.`,
  );
  return {
    title,
    content: [
      heading(title),
      about,
      commit.parents.length > 1 && notice("plain", stillMerged),
      review.element,
    ],
    isOutdatedBy: (other) => other.branch === place.branch && other.seq > head,
  };
}
