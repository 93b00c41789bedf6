// Starts the page, and shows the view that the URL names.

import { ApiError, hasCode, request } from "./api.js";
import { toast } from "./dialogs.js";
import { button, emptyState, fill, h, notice, skeleton } from "./dom.js";
import { followCommits } from "./events.js";
import { fromUrl } from "./paths.js";
import { go, href, mayLeave, refresh, unsaved } from "./place.js";
import { Shell, applyTheme } from "./shell.js";
import { acceptDrops } from "./drops.js";
import { branchesView } from "./views/branches.js";
import { commitView } from "./views/commit.js";
import { entryView } from "./views/file.js";
import { historyView } from "./views/history.js";
import { reviewView } from "./views/review.js";
import { searchView } from "./views/search.js";
import { signIn, takeTokenFromUrl } from "./views/sign-in.js";
import { statusView } from "./views/status.js";
import { trashView } from "./views/trash.js";

/** @type {Record<string, (place: Place) => Promise<View>>} */
const VIEWS = {
  files: entryView,
  search: searchView,
  history: historyView,
  commits: commitView,
  branches: branchesView,
  review: reviewView,
  trash: trashView,
  status: statusView,
};
/** A view that loads sooner than this shows no placeholder. */
const PATIENCE_MS = 200;
/** Commits often come in bursts. */
const SETTLE_MS = 700;
/** The signs that drawing the view again would disturb the reader. */
const IN_USE =
  "dialog, :popover-open, main:active, main [data-path]:checked, main input:not([type=checkbox]):focus";

class App {
  #leave = new AbortController();
  /** @type {{place: Place, view: View, url: string} | undefined} */
  #current;
  #settling = 0;

  /** @param {Api<"Access">} access */
  constructor(access) {
    this.access = access;
    this.shell = new Shell(access);
    history.scrollRestoration = "manual";
    addEventListener("place", (event) => this.show(/** @type {CustomEvent} */ (event).detail));
    addEventListener("popstate", () =>
      mayLeave() ? this.show("back") : history.pushState({}, "", this.#current?.url),
    );
    addEventListener("pagehide", () => history.replaceState({ ...history.state, scroll: scrollY }, ""));
    addEventListener("beforeunload", (event) => unsaved.exists() && event.preventDefault());
    addEventListener("click", followLink);
    acceptDrops();
    followCommits(!access.held_to, (commit) => this.#consider(commit));
  }

  /** @param {"new" | "replaced" | "same" | "back"} move */
  async show(move) {
    if (move === "same" && unsaved.exists()) return this.#announce();
    this.#leave.abort();
    this.#leave = new AbortController();
    clearTimeout(this.#settling);
    this.#settling = 0;
    unsaved.exists = () => false;
    const [place, main] = [this.#place(), this.shell.main];
    this.shell.update(place);
    main.ariaBusy = "true";
    const isInPlace = move === "same" || move === "replaced";
    const slow = setTimeout(() => isInPlace || place.signal.aborted || fill(main, skeleton()), PATIENCE_MS);
    const view = await VIEWS[place.view](place).catch((error) => failureView(place, error));
    clearTimeout(slow);
    if (!place.signal.aborted) this.#put(place, view, move);
  }

  /**
   * @param {Place} place
   * @param {View} view
   * @param {"new" | "replaced" | "same" | "back"} move
   */
  #put(place, view, move) {
    const [main, isInPlace] = [this.shell.main, move === "same" || move === "replaced"];
    const focused = main.contains(document.activeElement) && document.activeElement;
    const isTyping = document.activeElement?.matches("[type=search]");
    this.#current = { place, view, url: location.href };
    document.title = `${view.title} · ${this.access.name ?? "vfs"}`;
    fill(main, view.content).ariaBusy = null;
    if (move !== "same") scrollTo(0, move === "back" ? (history.state?.scroll ?? 0) : 0);
    if (isInPlace && focused) counterpart(focused, main).focus({ preventScroll: true });
    else if (move === "new" && !isTyping) main.focus({ preventScroll: true });
    view.shown?.();
  }

  #announce() {
    const show = () => go(location.href, { replace: true });
    fill(
      this.shell.news,
      notice("plain", "This has changed since you opened it.", button("Show the latest", show)),
    );
  }

  /** @returns {Place} */
  #place(signal = this.#leave.signal) {
    const [, view, ...rest] = location.pathname.split("/");
    const params = new URLSearchParams(location.search);
    const [branch, at] = [params.get("branch") ?? this.access.branch, params.get("at")];
    const { access } = this;
    return {
      view: view || "files",
      path: fromUrl(rest.join("/")),
      params,
      branch,
      at,
      access,
      signal,
      canWrite: !access.read_only && !at,
    };
  }

  /**
   * Draws the view again after a commit, unless that would disturb the reader.
   * @param {Api<"Commit">} commit
   */
  async #consider(commit) {
    if (!this.#current || this.#current.place.at) return;
    const { place, view } = this.#current;
    if (view.isOutdatedBy) {
      if ((await view.isOutdatedBy(commit)) && !place.signal.aborted) this.#announce();
    } else if (commit.branch === place.branch || place.view === "branches") {
      this.#settling ||= setTimeout(() => this.#catchUp(), SETTLE_MS);
    }
  }

  /** The old view stays usable while the new one loads, and is kept if the reader has started to use it. */
  async #catchUp() {
    this.#settling = 0;
    const old = this.#current;
    if (!old || old.view.isOutdatedBy || old.place.at) return;
    const leave = new AbortController();
    const place = this.#place(leave.signal);
    const view = old.place.signal.aborted
      ? null
      : await VIEWS[place.view](place).catch((error) => failureView(place, error));
    if (!view || old.place.signal.aborted) {
      // What has replaced it may have been read before the commit.
      this.#settling ||= setTimeout(() => this.#catchUp(), SETTLE_MS);
    } else if (document.querySelector(IN_USE)) {
      this.#announce();
    } else {
      this.#leave.abort();
      this.#leave = leave;
      this.shell.update(place);
      this.#put(place, view, "same");
    }
  }
}

/**
 * The element of a new drawing that stands for one of the old.
 * @param {Element} old
 * @param {HTMLElement} main
 */
function counterpart(old, main) {
  const identity = (/** @type {Element} */ it) =>
    it.getAttribute("href") ?? it.ariaLabel ?? it.closest("label, button")?.textContent;
  const alike = [...main.querySelectorAll(old.tagName)].find((it) => identity(it) === identity(old));
  return alike instanceof HTMLElement ? alike : main;
}

/** @param {MouseEvent} event */
function followLink(event) {
  const link = event.target instanceof Element && event.target.closest("a");
  if (
    !link ||
    event.defaultPrevented ||
    event.button ||
    event.ctrlKey ||
    event.metaKey ||
    event.shiftKey ||
    event.altKey
  )
    return;
  if (link.origin === location.origin && !link.target && Object.hasOwn(VIEWS, link.pathname.split("/")[1])) {
    event.preventDefault();
    go(link.href);
  }
}

/**
 * @param {Place} place
 * @param {Error} error
 * @returns {View}
 */
function failureView(place, error) {
  if (hasCode(error, "unauthorized")) {
    return {
      title: "Signed out",
      content: emptyState(
        "key",
        "You are signed out",
        error.message,
        button("Sign in", () => location.reload(), { kind: "primary" }),
      ),
    };
  }
  const isAbsent = hasCode(error, "not_found");
  const isPermanent =
    isAbsent || ["forbidden", "invalid_input", "pruned"].some((code) => hasCode(error, code));
  const title = isAbsent ? "Not found" : "This cannot be shown";
  const home = h("a", { class: "button", href: "/files" }, "All files");
  const trash =
    isAbsent &&
    place.view === "files" &&
    h("a", { class: "button", href: href(place, "trash") }, "Look in the trash");
  return {
    title,
    content: emptyState(
      "alert",
      title,
      error.message,
      trash,
      !isPermanent && button("Try again", refresh, { kind: "primary" }),
      home,
    ),
  };
}

async function start() {
  applyTheme();
  // A link to sign in differs from the current URL only in its fragment, which loads nothing.
  addEventListener("hashchange", () => /^#(token|code)=/.test(location.hash) && location.reload());
  addEventListener("unhandledrejection", (event) => {
    const isAborted = event.reason.name === "AbortError";
    if (!isAborted) toast(event.reason.message, { isError: true });
    if (isAborted || event.reason instanceof ApiError) event.preventDefault();
  });
  const loadAccess = async () => (await request("access", {})).json();
  const problem = await takeTokenFromUrl();
  let hadToAsk = false;
  const access = await loadAccess().catch(
    (error) => ((hadToAsk = true), signIn(loadAccess, problem ?? error)),
  );
  await new App(access).show("back");
  if (problem && !hadToAsk) toast(problem.message, { isError: true });
}

start();
