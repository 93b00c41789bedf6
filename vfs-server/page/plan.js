// Reviewing a merge or a revert, settling its conflicts, and committing exactly what was shown.

import { hasCode, post, request } from "./api.js";
import { conflictCard } from "./conflicts.js";
import { changeCard } from "./diff.js";
import { button, emptyState, fill, h, notice } from "./dom.js";
import { counted } from "./format.js";
import { paged } from "./paging.js";
import { json, pathOf, shown } from "./paths.js";
import { refresh } from "./place.js";

/**
 * @typedef {object} Job
 * @property {"merge" | "revert"} route
 * @property {string | number} source
 * @property {boolean} skipIgnored
 * @property {{ours: string, theirs: string}} names
 * @property {(plan: Api<"Plan">) => number} theirCommit
 * @property {string} verb
 * @property {(change: Api<"Change">, plan: Api<"Plan">) => string | null} urlOf
 * @property {(merged: Api<"Merged">) => void} finished
 */

/** @typedef {{conflict: string, path: Path, choice: import("./conflicts.js").Choice}} Decision */

/**
 * A decision is kept over a reload, but only for a conflict between the same entries.
 * @param {Api<"Conflict">} conflict
 */
function identity(conflict) {
  return JSON.stringify([
    pathOf(conflict),
    conflict.conflict,
    ...[conflict.base, conflict.ours, conflict.theirs].map((it) => [it?.path, it?.hash, it?.version]),
  ]);
}

export class Review {
  element = h("div", { class: "plan" });
  /** @type {Decision[]} */
  #decisions = [];
  /** @type {Api<"Merge">} */
  #request;
  #storageKey;
  /** Each request builds on the decisions of the one before. */
  #queue = Promise.resolve();
  /** A card keeps what was chosen or typed in it. @type {Map<string, HTMLElement>} */
  #cards = new Map();

  /**
   * @param {Place} place
   * @param {Job} job
   */
  constructor(place, job) {
    this.place = place;
    this.job = job;
    this.#request = { source: job.source, skip_ignored: job.skipIgnored };
    this.#storageKey = JSON.stringify([job.route, job.source, place.branch]);
  }

  /** Every later request is tied to the two commits that this one finds. */
  async start() {
    let plan = await this.#plan([]);
    this.#request = { ...this.#request, source: plan.source, if_head: plan.head };
    /** @type {Decision[]} */
    const earlier = JSON.parse(sessionStorage.getItem(this.#storageKey) ?? "[]");
    this.#decisions = earlier.filter(({ conflict }) =>
      plan.unsettled.some((open) => identity(open) === conflict),
    );
    if (this.#decisions.length > 0) plan = await this.#plan(this.#decisions);
    await this.#draw(plan);
    return plan;
  }

  /** @param {Decision[]} decisions */
  #body(decisions) {
    return {
      ...this.#request,
      resolutions: decisions.map(({ path, choice }) => ({ path: json(path), ...choice })),
    };
  }

  /**
   * @param {Decision[]} decisions
   * @param {string} [cursor]
   * @returns {Promise<Api<"Plan">>}
   */
  #plan(decisions, cursor) {
    return post(
      `${this.job.route}-plan`,
      { branch: this.place.branch, text: true, limit: 50, cursor },
      this.#body(decisions),
    );
  }

  /**
   * @param {Path} path
   * @param {Decision} [decision] absent to take one back
   */
  #decide(path, decision) {
    return this.#unlessMoved(async () => {
      const decisions = this.#decisions.filter((it) => it.path !== path).concat(decision ?? []);
      const plan = await this.#plan(decisions);
      this.#decisions = decisions;
      await this.#draw(plan);
      /** @type {HTMLElement | null} */ (this.element.querySelector(".conflict button, .primary"))?.focus({
        preventScroll: true,
      });
      try {
        sessionStorage.setItem(this.#storageKey, JSON.stringify(decisions));
      } catch {
        // The storage is full, so a reload will ask again.
      }
    });
  }

  #commit() {
    return this.#unlessMoved(async () => {
      const merged = await post(this.job.route, { branch: this.place.branch }, this.#body(this.#decisions));
      sessionStorage.removeItem(this.#storageKey);
      this.job.finished(merged);
    });
  }

  /** @param {() => Promise<void>} step */
  async #unlessMoved(step) {
    const turn = this.#queue.then(step);
    this.#queue = turn.catch(() => {});
    try {
      await turn;
    } catch (error) {
      if (!hasCode(error, "version_mismatch")) throw error;
      const text = `${this.place.branch} has changed since this was shown, so nothing was done.`;
      this.element
        .querySelector(".verdict")
        ?.replaceWith(notice("bad", text, button("Review it again", refresh, { kind: "primary" })));
      scrollTo(0, 0);
    }
  }

  /** @param {Api<"Plan">} plan */
  async #draw(plan) {
    const { place, job } = this;
    if (plan.changed + plan.conflicts + plan.settled === 0) {
      const ignored = plan.ignored > 0 ? `, apart from ${counted(plan.ignored, "ignored item")}` : "";
      return fill(
        this.element,
        emptyState(
          "check",
          `There is nothing to ${job.route}`,
          `${place.branch} would stay as it is${ignored}.`,
        ),
      );
    }
    const isBlocked = plan.conflicts > 0;
    const facts = [
      counted(plan.changed, "change"),
      plan.settled > 0 && `${counted(plan.settled, "conflict")} settled`,
      plan.ignored > 0 && `${counted(plan.ignored, "ignored item")} left out`,
    ];
    const verdict = h(
      "div",
      { class: `verdict ${isBlocked ? "warn" : "good"}` },
      h(
        "div",
        {},
        h(
          "strong",
          {},
          isBlocked ? `${counted(plan.conflicts, "conflict")} to settle` : `Ready to ${job.route}`,
        ),
        h("p", {}, facts.filter(Boolean).join(" · ")),
      ),
      !place.access.read_only &&
        button(job.verb, () => this.#commit(), { kind: "primary", disabled: isBlocked }),
    );
    /** @param {Api<"Conflict">} conflict */
    const newCard = (conflict) => {
      const path = pathOf(conflict);
      /** @param {Api<"Side">} side */
      const endsALine = async (side) => {
        const [entry, at] = [conflict[side], side === "ours" ? plan.head : job.theirCommit(plan)];
        if (!entry?.size) return true;
        return (
          (await (
            await request(`files${pathOf(entry)}`, { at }, { headers: { range: "bytes=-1" } })
          ).text()) === "\n"
        );
      };
      return conflictCard(conflict, { ...job.names, endsALine }, (choice) =>
        this.#decide(path, { conflict: identity(conflict), path, choice }),
      );
    };
    const conflicts = plan.unsettled.map((conflict) => {
      const card = this.#cards.get(identity(conflict)) ?? newCard(conflict);
      this.#cards.set(identity(conflict), card);
      return card;
    });
    const settled = this.#decisions.map(({ path, choice }) => {
      const how = "take" in choice ? `taken from ${job.names[choice.take]}` : "combined by you";
      return notice(
        "good",
        `${shown(path)} is settled: ${how}.`,
        button("Choose again", () => this.#decide(path), { kind: "quiet" }),
      );
    });
    const load = (/** @type {string} */ cursor) => this.#plan(this.#decisions, cursor);
    const changes = await paged(place, h("div", { class: "changes" }), plan, load, (change) =>
      changeCard(change, job.urlOf(change, plan)),
    );
    return fill(
      this.element,
      verdict,
      conflicts,
      settled,
      plan.changed > 0 && h("h2", {}, `What will change on ${place.branch}`),
      changes,
    );
  }
}
