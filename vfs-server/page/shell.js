// What stands round every view: the navigation, the search box, the branch and the time.

import { hasCode, read, token } from "./api.js";
import { dialog } from "./dialogs.js";
import { button, field, fill, h, notice, select } from "./dom.js";
import { moment } from "./format.js";
import { icon } from "./icons.js";
import { listenForKeys, showShortcuts } from "./keys.js";
import { ROOT } from "./paths.js";
import { go, here, href } from "./place.js";
import { loadTags, tagDot, tagUrl } from "./tags.js";

/** @type {[view: string, label: string, icon: import("./icons.js").IconName, alsoFor?: string][]} */
const SECTIONS = [
  ["files", "Files", "folder", "search"],
  ["history", "History", "clock", "commits"],
  ["branches", "Branches", "branch", "review"],
  ["trash", "Trash", "trash"],
  ["status", "Status", "chart"],
];
const TYPING_PAUSE_MS = 150;
const TAGS_LISTED = 30;

export function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
}

function switchTheme() {
  const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches;
  if (localStorage.getItem("theme")) localStorage.removeItem("theme");
  else localStorage.setItem("theme", prefersDark ? "light" : "dark");
  applyTheme();
}

export function signOut() {
  token.forget();
  location.reload();
}

export class Shell {
  main = h("main", { tabindex: -1 });
  /** Where the app says that the view is outdated. */
  news = h("div", { class: "banner" });
  #past = h("div", { class: "banner" });
  #sections = h("nav", { class: "sections", "aria-label": "Sections" });
  #tags = h("nav", { class: "side-tags", "aria-label": "Tags" });
  #controls = h("div", { class: "controls" });
  #search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search",
    autocomplete: "off",
    spellcheck: "false",
  });
  /** @type {Place | undefined} */
  #place;
  #typing = 0;

  /** @param {Api<"Access">} access */
  constructor(access) {
    this.#search.addEventListener("input", () => {
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => this.#runSearch(), TYPING_PAUSE_MS);
    });
    const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), this.#runSearch());
    const brand = h(
      "a",
      { class: "brand", href: "/files" },
      h("img", { src: "/page/icon.svg", alt: "" }),
      h("span", {}, access.name ?? "vfs"),
    );
    const footer = h(
      "div",
      { class: "side-footer" },
      button("Light or dark", switchTheme, { icon: "contrast", kind: "quiet icon-only" }),
      button("Shortcuts", showShortcuts, { kind: "quiet" }),
      access.read_only && h("span", { class: "badge" }, "Read-only"),
    );
    const form = h("form", { role: "search", onsubmit }, icon("search"), this.#search, h("kbd", {}, "/"));
    fill(
      document.body,
      button("Skip to the content", () => this.main.focus(), { kind: "skip" }),
      h("aside", { class: "side" }, brand, this.#sections, this.#tags, footer),
      h(
        "div",
        { class: "stage" },
        h("header", { class: "top" }, form, this.#controls),
        this.#past,
        this.news,
        this.main,
      ),
    );
    listenForKeys(this.#search);
  }

  #runSearch() {
    clearTimeout(this.#typing);
    this.#typing = 0;
    const q = this.#search.value || null;
    if (location.pathname === "/search") go(here({ q, pages: null }), { replace: true });
    else if (this.#place) go(href(this.#place, "search", ROOT, { q }));
  }

  /** @param {Place} place */
  update(place) {
    this.#place = place;
    if (!this.#typing) this.#search.value = place.view === "search" ? (place.params.get("q") ?? "") : "";
    const links = SECTIONS.map(([view, label, picture, alsoFor]) => {
      const isCurrent = [view, alsoFor].includes(place.view);
      return h(
        "a",
        { href: href(place, view), "aria-current": isCurrent && "page" },
        icon(picture),
        h("span", {}, label),
      );
    });
    fill(this.#sections, links);
    fill(this.news);
    const backToNow = h("a", { class: "button", href: here({ at: null, pages: null }) }, "Back to now");
    fill(
      this.#past,
      place.at &&
        notice("warn", `You are looking at the vault as it was ${describePoint(place.at)}.`, backToNow),
    );
    // If these fail, so does the view, which says why.
    this.#showBranches(place).catch(() => {});
    this.#showTags(place).catch(() => {});
  }

  /** @param {Place} place */
  async #showBranches(place) {
    /** @type {Api<"Branches">} */
    const { items } = await read({ ...place, branch: place.access.branch, at: null }, "branches");
    const names = [...new Set([...items.map((branch) => branch.name), place.branch])];
    const keepsPath = ["files", "history"].includes(place.view);
    const change = (/** @type {string} */ branch) =>
      go(
        keepsPath
          ? href(place, place.view, place.path, { branch, at: null })
          : here({ branch, at: null, pages: null }),
      );
    const picker = select(
      "Branch",
      names.map((name) => [name, name]),
      place.branch,
      change,
    );
    const hadFocus = document.activeElement?.ariaLabel === "Branch";
    fill(
      this.#controls,
      (names.length > 1 || place.branch !== "main") && h("span", { class: "picker" }, icon("branch"), picker),
      button("Go to a date", () => chooseTime(place), { icon: "calendar", kind: "compact" }),
    );
    if (hadFocus) picker.focus();
  }

  /** @param {Place} place */
  async #showTags(place) {
    const tags = (await loadTags(place)).filter((tag) => tag.entries > 0);
    const listed = tags.toSorted((a, b) => b.entries - a.entries).slice(0, TAGS_LISTED);
    const links = listed.map(({ tag, entries }) =>
      h(
        "a",
        { href: tagUrl(place, tag) },
        tagDot(tag),
        h("span", {}, tag),
        h("small", {}, entries.toLocaleString()),
      ),
    );
    fill(this.#tags, links.length > 0 && h("h2", {}, "Tags"), links);
  }
}

/** @param {string} at */
export function describePoint(at) {
  if (/^\d+$/.test(at)) return `at commit ${at}`;
  return /^\d{4}-\d\d-\d\dT/.test(at) ? `on ${moment(at)}` : `at “${at}”`;
}

/** @param {Place} place */
async function chooseTime(place) {
  /** @type {Api<"Snapshots">} */
  const { items } = await read({ ...place, at: null }, "snapshots");
  const [date, time] = [h("input", { type: "date", autofocus: true }), h("input", { type: "time" })];
  const snapshot = select(
    "Snapshot",
    [["", "None"], ...items.map(({ name }) => /** @type {[string, string]} */ ([name, name]))],
    "",
  );
  const submit = async () => {
    if (!snapshot.value && !date.value) throw new Error("Choose a date.");
    const at = snapshot.value || new Date(`${date.value}T${time.value || "23:59"}:59.999`).toISOString();
    await read({ ...place, at }, "stat").catch((error) => {
      throw hasCode(error, "invalid_input")
        ? new Error("The vault did not exist yet. Choose a later date.", { cause: error })
        : error;
    });
    const isTimeless = ["commits", "review", "branches"].includes(place.view);
    go(isTimeless ? href(place, "files", ROOT, { at }) : here({ at, pages: null, version: null, tab: null }));
  };
  const body = [
    field("Date", date),
    field("Time, or else the end of that day", time),
    items.length > 0 && field("Or a snapshot", snapshot),
  ];
  await dialog("See the vault as it was", body, { verb: "Show", submit });
}
