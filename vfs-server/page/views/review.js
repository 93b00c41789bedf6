// A branch, to be merged into the place's branch.

import { read } from "../api.js";
import { commitRow } from "../commits.js";
import { toast } from "../dialogs.js";
import { checkbox, h, heading } from "../dom.js";
import { counted } from "../format.js";
import { pathOf, shown } from "../paths.js";
import { go, here, href } from "../place.js";
import { Review } from "../plan.js";

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function reviewView(place) {
  const [source, skipIgnored] = [shown(place.path.slice(1)), place.params.has("skip_ignored")];
  const review = new Review(place, {
    route: "merge",
    source,
    skipIgnored,
    names: { ours: place.branch, theirs: source },
    theirCommit: (plan) => plan.source,
    verb: `Merge into ${place.branch}`,
    urlOf: (change, plan) =>
      change.change === "removed"
        ? null
        : href(place, "files", pathOf(change), { branch: source, at: plan.source }),
    finished: ({ seq }) => {
      toast(`Merged ${source} into ${place.branch}.`);
      go(href(place, "commits", `/${seq}`, { at: null }));
    },
  });
  const plan = await review.start();
  /** @type {Api<"CommitPage">} */
  const log = await read({ ...place, at: String(plan.source) }, "log", { branch: null, after: plan.base });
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
    content: [heading(title, skip), commits, review.element],
    isOutdatedBy,
  };
}
