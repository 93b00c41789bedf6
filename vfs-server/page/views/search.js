// Search results, and their filters.

import { hasCode, read } from "../api.js";
import { checkbox, emptyState, h, heading, later, notice, select } from "../dom.js";
import { FILE_TYPES, iconOf } from "../file-types.js";
import { sentence, size, when } from "../format.js";
import { icon } from "../icons.js";
import { paged } from "../paging.js";
import { nameOf, parentOf, pathOf, shown } from "../paths.js";
import { go, here, href } from "../place.js";
import { Selection } from "../selection.js";
import { loadTags, removableTag, tagLinks } from "../tags.js";

const PAGE = 25;
const SLOW_MS = 150;
const PAUSE_MS = 400;
/** The index has only contents, so a search of names reads every name. */
let areNamesSlow = false;

/** @param {Params} changes */
function refine(changes) {
  go(here({ ...changes, pages: null }), { replace: true });
}

/**
 * The query that the typed text and the filters stand for.
 * @param {URLSearchParams} params
 */
function queryOf(params) {
  // The last word may be unfinished, so it matches as a prefix.
  const typed = params.get("q") ?? "";
  const isInPhrase = typed.split('"').length % 2 === 0;
  const isUnfinished = isInPhrase
    ? /[\p{L}\p{N}]$/u.test(typed)
    : /(^|[\s(])(?!(OR|AND|NOT)$)[^\s:=<>"()*]+[\p{L}\p{N}]$/u.test(typed);
  const words = `${typed.trim()}${isInPhrase ? '"' : ""}${isUnfinished ? "*" : ""}`;
  const type = FILE_TYPES.find(({ id }) => id === params.get("type"));
  /** @type {(name: string, relation: string, time: string) => string | false} */
  const bound = (name, relation, time) => {
    const seconds = Date.parse(`${params.get(name)}T${time}`) / 1000;
    return !Number.isNaN(seconds) && `modified${relation}@${seconds}`;
  };
  const filters = [
    ...params.getAll("tag").map((tag) => `tag:"${tag.replace(/["\\]/g, "\\$&")}"`),
    type && `iname:*.{${type.endings}}`,
    params.get("type") === "folder" && "type:dir",
    bound("from", ">=", "00:00:00"),
    bound("to", "<=", "23:59:59"),
  ].filter(Boolean);
  return filters.length > 0 ? [words && `(${words})`, ...filters].join(" ").trim() : words;
}

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function searchView(place) {
  const [q, typed] = [queryOf(place.params), place.params.get("q")?.trim()];
  const unfinished = (/** @type {unknown} */ error) =>
    hasCode(error, "invalid_input")
      ? emptyState("search", "That search is not complete", error.message)
      : Promise.reject(error);
  const prompt = () =>
    emptyState(
      "search",
      "Search everything",
      "Type words from a file's name or its text. Put a phrase in quotes, or use OR and NOT.",
    );
  const [tags, content] = await Promise.all([
    loadTags(place),
    q ? results(place, q).catch(unfinished) : prompt(),
  ]);
  return {
    title: typed ? `${typed} · Search` : "Search",
    content: [heading("Search"), filters(place, tags), content],
    isOutdatedBy: () => false,
  };
}

/**
 * In a large vault, the hits in contents come first, and those in names join them once typing has paused.
 * @param {Place} place
 * @param {string} q
 * @returns {Promise<Child>}
 */
async function results(place, q) {
  if (!areNamesSlow || !place.params.get("q")) return hits(place, q, true);
  const quick = await hits(place, q, false);
  const pause = new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  const waiting = h("p", { class: "muted", role: "status" }, "Looking in the files' names too…");
  return later(
    pause.then(() => hits(place, q, true)),
    [waiting, quick],
  );
}

/**
 * @param {Place} place
 * @param {string} q
 * @param {boolean} names
 * @returns {Promise<Child>}
 */
async function hits(place, q, names) {
  const options = { q, names, history: place.params.has("history"), snippets: 2, limit: PAGE };
  /** @type {(cursor?: string) => Promise<Api<"HitPage">>} */
  const load = (cursor) => read(place, "search", { ...options, cursor });
  const started = performance.now();
  const [first] = await Promise.all([load(), loadTags(place)]);
  if (names && place.params.get("q")) areNamesSlow = performance.now() - started > SLOW_MS;
  const warnings = first.warnings.map((warning) => notice("warn", sentence(warning)));
  if (first.items.length === 0) return names && [warnings, nothingFound(place, first)];
  // What is about to be replaced cannot be selected.
  const selection = names ? new Selection(place) : null;
  const page = names ? first : { ...first, next: null };
  const list = await paged(place, h("ul", { class: "rows card hits" }), page, load, (hit) =>
    hitRow(place, hit, selection),
  );
  const all =
    selection && h("label", { class: "check select-all" }, selection.all, "Select all that are shown");
  return [warnings, all, list, selection?.bar];
}

/**
 * @param {Place} place
 * @param {Api<"Tag">[]} known
 */
function filters({ params }, known) {
  const chosen = params.getAll("tag");
  const offered = known.filter(({ tag, entries }) => entries > 0 && !chosen.includes(tag));
  /** @type {[string, string][]} */
  const tags = offered.map(({ tag, entries }) => [tag, `${tag} (${entries})`]);
  /** @type {[string, string][]} */
  const types = FILE_TYPES.map(({ id, label }) => [id, label]);
  const date = (/** @type {string} */ name, /** @type {string} */ label) => {
    // A year is typed a digit at a time, and each digit makes a valid date.
    const onchange = () => {
      if (!input.value.startsWith("0")) refine({ [name]: input.value || null });
    };
    const input = h("input", {
      type: "date",
      value: params.get(name),
      "aria-label": `Modified ${name}`,
      onchange,
    });
    return h("label", { class: "check" }, label, input);
  };
  return h(
    "div",
    { class: "filters" },
    tags.length > 0 &&
      select("Filter by tag", [["", chosen.length > 0 ? "And the tag…" : "Any tag"], ...tags], "", (tag) =>
        refine({ tag: [...chosen, tag] }),
      ),
    chosen.map((tag) => removableTag(tag, () => refine({ tag: chosen.filter((other) => other !== tag) }))),
    select(
      "Filter by type",
      [["", "Any type"], ...types, ["folder", "Folders"]],
      params.get("type") ?? "",
      (type) => refine({ type: type || null }),
    ),
    date("from", "From"),
    date("to", "to"),
    checkbox("Old versions too", params.has("history"), (history) => refine({ history })),
  );
}

/**
 * @param {Place} place
 * @param {Api<"HitPage">} page
 */
function nothingFound(place, { suggestion }) {
  const meant =
    suggestion &&
    h(
      "a",
      { class: "button", href: href(place, "search", "/", { q: `${suggestion.query} ` }) },
      `Search for ${suggestion.query}`,
    );
  const unsearchable = h(
    "a",
    { href: href(place, "search", "/", { q: "unsearchable:any" }) },
    "some files cannot be searched",
  );
  const advice = [
    "Try fewer words or filters. For metadata, type meta.KEY=VALUE. Scans and locked files have no text, so ",
    unsearchable,
    ".",
  ];
  return emptyState("search", "Nothing matches", suggestion ? sentence(suggestion.reason) : advice, meant);
}

/**
 * @param {Place} place
 * @param {Api<"Hit">} hit
 * @param {Selection | null} selection
 */
function hitRow(place, hit, selection) {
  const [path, isPast] = [pathOf(hit), hit.seq !== undefined];
  /** @param {Api<"Snippet"> | undefined} snippet */
  const url = (snippet) =>
    href(place, "files", path, {
      at: hit.seq ?? place.at,
      page: snippet?.page,
      line: !snippet?.page && snippet?.line,
    });
  /** @param {Api<"Snippet">} snippet */
  const snippetLink = (snippet) => {
    const where = [snippet.part, snippet.page && `page ${snippet.page}`].filter(Boolean).join(", ");
    return h(
      "a",
      { class: "snippet", href: url(snippet), tabindex: -1 },
      where && h("span", { class: "badge" }, where),
      marked(snippet),
    );
  };
  return h(
    "li",
    { "data-row": true },
    isPast || !selection ? h("span", { class: "select" }) : selection.box(hit),
    h(
      "div",
      { class: "grow" },
      h(
        "div",
        { class: "name" },
        h(
          "a",
          { class: "title", href: url(hit.snippets[0]) },
          icon(iconOf(hit)),
          h("span", {}, nameOf(path) || "All files"),
        ),
        isPast &&
          h("span", { class: "badge renamed" }, hit.removed ? "deleted" : `old version ${hit.version}`),
        tagLinks(place, hit.tags),
      ),
      hit.snippets.map(snippetLink),
      hit.detail && h("p", { class: "snippet" }, `Not searchable: ${hit.detail}`),
      h(
        "div",
        { class: "facts-line" },
        h("span", {}, parentOf(path) === "/" ? "All files" : shown(parentOf(path))),
        when(hit.modified),
        hit.kind === "file" && h("span", {}, size(hit.size)),
      ),
    ),
  );
}

/** @param {Api<"Snippet">} snippet */
function marked({ text, highlights }) {
  const characters = [...text];
  let end = 0;
  const parts = highlights.map(([start, stop]) => {
    const before = characters.slice(end, start).join("");
    const match = characters.slice(Math.max(start, end), stop).join("");
    end = Math.max(end, stop);
    return [before, h("mark", {}, match)];
  });
  return [parts, characters.slice(end).join("")];
}
