// The vault's state: its size, its backups, what cannot be searched, and who has access.

import { post, read } from "../api.js";
import { sizeChart } from "../chart.js";
import { dialog } from "../dialogs.js";
import { button, field, fill, h, heading, later, notice, select } from "../dom.js";
import { counted, moment, size, when } from "../format.js";
import { ROOT } from "../paths.js";
import { href } from "../place.js";
import { signOut } from "../shell.js";

const STALE_MS = 7 * 86_400_000;
/** @type {Record<string, string>} */
const REASONS = {
  scan: "Scans, which need an OCR program",
  locked: "Locked with a password",
  broken: "Damaged, or not what they claim to be",
  limit: "Too large to be read in full",
  program: "The program that reads them failed",
  picture: "Pictures",
  binary: "In a format that no reader knows",
};

/**
 * @param {Place} place
 * @returns {Promise<View>}
 */
export async function statusView(place) {
  const card = (/** @type {string} */ title, /** @type {Child} */ body) =>
    h("section", { class: "card padded" }, h("h2", {}, title), body);
  const chart = read(place, "sizes").then(({ items }) =>
    sizeChart(items, (sample) => href(place, "files", ROOT, { at: sample.seq })),
  );
  const [growth, access] = [
    card(`Size of ${place.branch} over time`, later(chart)),
    card("Access", accessPanel(place)),
  ];
  const isOutdatedBy = () => false;
  if (place.access.held_to)
    return { title: "Status", content: [heading("Status"), growth, access], isOutdatedBy };

  /** @type {[Api<"Stats">, Api<"Sources">]} */
  const [stats, sources] = await Promise.all([read(place, "stats"), read(place, "sources")]);
  const tiles = [
    [stats.files.toLocaleString(), stats.files === 1 ? "file" : "files"],
    [size(stats.logical_bytes), "in those files"],
    [size(stats.stored_bytes), "stored, with all history"],
    [stats.versions.toLocaleString(), `versions, in ${counted(stats.commits, "commit")}`],
  ].map(([figure, label]) => h("div", { class: "card tile" }, h("strong", {}, figure), label));
  const facts = Object.entries({
    Engine: stats.backend,
    Contents: stats.contents,
    Encrypted: stats.encrypted ? "yes" : "no",
    "On disk": size(stats.disk_bytes),
    Index: size(stats.index_bytes),
  });
  const cards = [
    card("Backups", backups(sources.items)),
    card("Files that cannot be searched", unsearchable(place, stats)),
    card(
      "Storage",
      h(
        "dl",
        { class: "facts" },
        facts.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
      ),
    ),
    access,
  ];
  return {
    title: "Status",
    content: [
      heading("Status"),
      h("div", { class: "tiles" }, tiles),
      growth,
      h("div", { class: "cards" }, cards),
    ],
    isOutdatedBy,
  };
}

/** @param {Api<"SourceFolder">[]} sources */
function backups(sources) {
  if (sources.length === 0)
    return h(
      "p",
      { class: "muted" },
      "This machine backs up no folder. Add one with ",
      h("code", {}, "vfs source add"),
      ".",
    );
  /** @type {(text: string, time: string) => Child} */
  const aged = (text, time) =>
    h(
      "span",
      { class: `badge ${Date.now() - Date.parse(time) > STALE_MS ? "renamed" : "added"}` },
      text,
      when(time),
    );
  const missing = (/** @type {string} */ text) => h("span", { class: "badge removed" }, text);
  return sources.map(({ dir, backed_up, pushed }) =>
    h(
      "div",
      { class: "backup" },
      h("strong", {}, dir),
      h(
        "div",
        { class: "facts-line" },
        backed_up ? aged("backed up ", backed_up) : missing("never backed up"),
        pushed.length > 0
          ? pushed.map(({ remote, time }) => aged(`pushed to ${remote} `, time))
          : missing("no backup has pushed it off this machine"),
      ),
    ),
  );
}

/**
 * @param {Place} place
 * @param {Api<"Stats">} stats
 */
function unsearchable(place, stats) {
  const reasons = Object.entries(stats.unsearchable_reasons).filter(([, count]) => count > 0);
  const url = (/** @type {string} */ reason) => href(place, "search", ROOT, { q: `unsearchable:${reason}` });
  const rows = reasons.map(([reason, count]) => [
    h("dt", {}, h("a", { href: url(reason) }, counted(count, "file"))),
    h("dd", {}, REASONS[reason] ?? reason),
  ]);
  return [
    rows.length > 0 && h("dl", { class: "facts" }, rows),
    rows.length === 0 &&
      stats.unsearchable_complete &&
      h("p", { class: "muted" }, "Search can read every file."),
    !stats.unsearchable_complete &&
      h(
        "p",
        { class: "muted" },
        "Some files are not indexed yet. ",
        h("a", { href: url("any") }, "Check them all now"),
        ".",
      ),
  ];
}

/** @param {Place} place */
function accessPanel(place) {
  const { read_only, held_to, expires, main } = place.access;
  const text = `You can ${read_only ? "read" : "read and change"} ${held_to ? `the branch ${held_to}` : "the whole vault"}${expires ? `, until ${moment(expires)}` : ""}.`;
  return [
    h("p", {}, text),
    h(
      "div",
      { class: "actions" },
      main && button("Give someone access", () => share(place), { icon: "key" }),
      button("Sign out", signOut),
    ),
  ];
}

/** @param {Place} place */
async function share(place) {
  const rights = select(
    "They can",
    [
      ["read", "Only read"],
      ["write", "Read and change"],
    ],
    "read",
  );
  /** @type {Api<"Branches">} */
  const { items } = await read({ ...place, at: null }, "branches");
  /** @type {[string, string][]} */
  const branches = items.filter((it) => !it.tracking).map(({ name }) => [name, `The branch ${name}`]);
  const scope = select("In", [["", "The whole vault"], ...branches], "");
  const life = select(
    "For",
    [
      ["1d", "A day"],
      ["30d", "30 days"],
      ["1y", "A year"],
    ],
    "30d",
  );
  let link = "";
  const submit = async () => {
    const { token } = await post(
      "tokens",
      {},
      { read_only: rights.value === "read", branch: scope.value || null, expires_in: life.value },
    );
    link = `${location.origin}/#token=${token}`;
  };
  if (
    !(await dialog(
      "Give someone access",
      [
        field("They can", rights),
        field("In", scope),
        field("For", life),
        !place.access.survives_restart &&
          notice(
            "warn",
            "The link also ends when the server stops. For links that last, start it with VFS_TOKEN set.",
          ),
      ],
      { verb: "Make a link", submit },
    ))
  )
    return;
  const input = h("input", { value: link, readonly: true, onfocus: () => input.select() });
  // Browsers offer the clipboard only on localhost and over TLS.
  /** @type {HTMLElement} */
  const copier =
    navigator.clipboard &&
    button("Copy", () => navigator.clipboard.writeText(link).then(() => fill(copier, "Copied")));
  const about = "Anyone who has this link gets in.";
  await dialog("Send them this link", [
    field("Link", input),
    h("div", { class: "actions" }, h("span", { class: "muted grow" }, about), copier),
  ]);
}
