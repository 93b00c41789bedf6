// The queue of uploads, and the panel that shows it. No upload replaces a file without asking.

import { ApiError, change, hasCode, read, token, url } from "./api.js";
import { button, fill, h } from "./dom.js";
import { counted, size } from "./format.js";
import { encodedName, join, json, parentOf, shown } from "./paths.js";

const AT_ONCE = 3;
const LINGER_MS = 10_000;
const PROBLEMS_LISTED = 20;
/** For a larger file, it is worth a request to see first whether the name is free. */
const SMALL = 256 << 10;

/**
 * @typedef {object} Job
 * @property {Place} place
 * @property {Path} path
 * @property {File | "folder" | "unreadable"} source
 * @property {"waiting" | "sending" | "done" | "skipped" | "taken" | "failed"} state
 * @property {number} sent
 * @property {string} key the idempotency key, which a retry sends again
 * @property {string | null} [found] the hash of the file that has the name
 * @property {string} [replaces] the hash that the reader has agreed to replace
 * @property {{path: Path, number: number}} [copyOf] set while a free name is being looked for
 * @property {string} [problem]
 * @property {XMLHttpRequest} [request]
 */

/** @type {Job[]} */
let jobs = [];
/** @type {Job[]} */
const waiting = [];
let sending = 0;
let isDrawDue = false;
let closing = 0;
const panel = h("section", { class: "uploads", "aria-label": "Uploads" });
const [status, progress, problems] = [h("strong", { role: "status" }), h("progress"), h("div")];

addEventListener("beforeunload", (event) => sending > 0 && event.preventDefault());

/**
 * @param {Place} place
 * @param {Path} path
 * @param {Job["source"]} source
 */
export function upload(place, path, source) {
  /** @type {Job} */
  const job = { place, path, source, state: "waiting", sent: 0, key: "" };
  jobs.push(job);
  enqueue(job);
}

/**
 * @param {Job} job
 * @param {Partial<Job>} [changes] without any, this is a retry
 */
function enqueue(job, changes) {
  if (changes || !job.key) job.key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  waiting.push(Object.assign(job, changes, { state: "waiting", sent: 0 }));
  advance();
}

function advance() {
  for (let job; sending < AT_ONCE && (job = waiting.shift()); sending++) run(job);
  drawSoon();
}

/** @param {Job} job */
async function run(job) {
  job.state = "sending";
  try {
    await send(job);
    job.state = "done";
  } catch (error) {
    if (hasCode(error, "version_mismatch") && job.copyOf) keepBoth(job);
    else if (hasCode(error, "version_mismatch"))
      Object.assign(job, { state: "taken", found: error.failure.hash });
    else if (hasCode(error, "cancelled")) job.state = "skipped";
    else
      Object.assign(job, {
        state: "failed",
        problem: error instanceof Error ? error.message : String(error),
      });
  }
  sending--;
  advance();
}

/** @param {Job} job */
async function send(job) {
  const { place, path, source } = job;
  if (source === "unreadable") throw new Error("The browser cannot read it.");
  if (source === "folder") return change(place, [{ op: "mkdir", path: json(path) }]);
  if (source.size > place.access.max_upload)
    throw new Error(`The server takes at most ${size(place.access.max_upload)}.`);
  if (source.size > SMALL && !job.replaces && !job.problem) {
    const found = await read({ branch: place.branch, at: null }, `stat${path}`).catch(() => null);
    if (found?.hash)
      throw new ApiError({ error: { code: "version_mismatch", message: "it exists" }, hash: found.hash });
  }
  // `fetch` does not report the progress of an upload.
  const request = (job.request = new XMLHttpRequest());
  request.open(
    "PUT",
    url(`files${path}`, { branch: place.branch, modified: new Date(source.lastModified).toISOString() }),
  );
  request.setRequestHeader("authorization", `Bearer ${token.get()}`);
  request.setRequestHeader("idempotency-key", job.key);
  if (job.replaces) request.setRequestHeader("if-match", `"${job.replaces}"`);
  else request.setRequestHeader("if-none-match", "*");
  request.upload.onprogress = ({ loaded }) => ((job.sent = loaded), drawSoon());
  return new Promise((resolve, reject) => {
    request.onload = () =>
      request.status < 300 ? resolve(null) : reject(ApiError.of(request.status, request.responseText));
    request.onerror = () => reject(ApiError.unreachable());
    request.onabort = () => reject(new ApiError({ error: { code: "cancelled", message: "cancelled" } }));
    request.send(source);
  });
}

/** @param {Job} job */
function keepBoth(job) {
  const { path, number } = job.copyOf ?? { path: job.path, number: 1 };
  const name = encodedName(path).replace(/(?<=.)(\.[^.]*)?$/, (ending) => `%20%28${number + 1}%29${ending}`);
  enqueue(job, {
    path: join(parentOf(path), name),
    copyOf: { path, number: number + 1 },
    replaces: undefined,
  });
}

function close() {
  waiting.splice(0).forEach((job) => (job.state = "skipped"));
  jobs.forEach((job) => job.state === "sending" && job.request?.abort());
  if (sending === 0) jobs = [];
  drawSoon();
}

function drawSoon() {
  if (!isDrawDue) setTimeout(draw, 100);
  isDrawDue = true;
}

/** @param {Job[]} taken */
function choices(taken, suffix = "") {
  return h(
    "div",
    { class: "actions" },
    button(`Replace${suffix}`, () =>
      taken.forEach((job) => enqueue(job, { replaces: job.found ?? undefined })),
    ),
    button("Keep both", () => taken.forEach(keepBoth)),
    button(`Skip${suffix}`, () => (taken.forEach((job) => (job.state = "skipped")), drawSoon())),
  );
}

/** @type {Job[]} */
let drawn = [];

function draw() {
  isDrawDue = false;
  if (jobs.length === 0) return panel.remove();
  const inState = (/** @type {Job["state"]} */ state) => jobs.filter((job) => job.state === state);
  const [done, skipped, taken, failed] = [
    inState("done"),
    inState("skipped"),
    inState("taken"),
    inState("failed"),
  ];
  const bytes = (/** @type {Job} */ job) => (job.source instanceof File ? job.source.size : 0);
  progress.max = jobs.reduce((sum, job) => sum + bytes(job) + 1, 0);
  progress.value = jobs.reduce(
    (sum, job) => sum + (["waiting", "sending"].includes(job.state) ? job.sent : bytes(job) + 1),
    0,
  );
  progress.hidden = sending === 0;
  const others = [
    skipped.length && `${skipped.length} skipped`,
    failed.length && `${failed.length} failed`,
  ].filter(Boolean);
  status.textContent =
    sending > 0
      ? `Uploading: ${done.length} of ${jobs.length} done`
      : [
          taken.length > 0 && "Waiting for your answer",
          (done.length > 0 || taken.length === 0) && `Uploaded ${counted(done.length, "item")}`,
          ...others,
        ]
          .filter(Boolean)
          .join(" · ");
  clearTimeout(closing);
  if (sending + taken.length + failed.length === 0)
    closing = setTimeout(() => sending === 0 && close(), LINGER_MS);
  if (!panel.isConnected) {
    const closer = button("Stop and close", close, { icon: "close", kind: "quiet icon-only" });
    document.body.append(fill(panel, h("header", {}, status, closer), progress, problems));
  }
  // A button that is drawn again while it is being pressed gets no click.
  const stuck = [...taken, ...failed];
  if (stuck.length === drawn.length && stuck.every((job, index) => job === drawn[index])) return;
  drawn = stuck;
  const row = (/** @type {Child[]} */ ...parts) => h("div", { class: "problem" }, parts);
  fill(
    problems,
    taken.length > 1 &&
      row(
        h("p", {}, `${counted(taken.length, "file")} exist already. A replaced file keeps its old version.`),
        choices(taken, " all"),
      ),
    taken
      .slice(0, PROBLEMS_LISTED)
      .map((job) => row(h("p", {}, h("b", {}, shown(job.path)), " exists already."), choices([job]))),
    failed.length > 0 &&
      row(
        button(failed.length > 1 ? "Try all again" : "Try again", () =>
          failed.forEach((job) => enqueue(job)),
        ),
      ),
    failed
      .slice(0, PROBLEMS_LISTED)
      .map((job) => row(h("p", { role: "alert" }, h("b", {}, shown(job.path)), ` failed. ${job.problem}`))),
  );
}
