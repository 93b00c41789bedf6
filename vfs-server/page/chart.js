// The size of a branch over time.

import { h } from "./dom.js";
import { counted, day, moment, size } from "./format.js";
import { svg } from "./icons.js";

const [WIDTH, HEIGHT] = [1000, 200];

/**
 * @param {Api<"Size">[]} samples
 * @param {(sample: Api<"Size">) => string} urlOf
 */
export function sizeChart(samples, urlOf) {
  if (samples.length < 2) return h("p", { class: "muted" }, "There is not enough history for a chart yet.");
  const [first, last] = [samples[0], samples[samples.length - 1]];
  const span = Date.parse(last.time) - Date.parse(first.time) || 1;
  const most = Math.max(...samples.map((sample) => sample.logical_bytes), 1);
  // The last sample gets some width too.
  const xs = [
    ...samples.map((sample) => ((Date.parse(sample.time) - Date.parse(first.time)) / span) * WIDTH * 0.98),
    WIDTH,
  ];
  const y = (/** @type {Api<"Size">} */ sample) => HEIGHT - (sample.logical_bytes / most) * (HEIGHT - 2);
  const steps = `M0 ${y(first)}${samples.map((sample, index) => `V${y(sample)}H${xs[index + 1]}`).join("")}`;
  const columns = samples.map((sample, index) => {
    const label = svg(
      "title",
      {},
      `${moment(sample.time)}: ${size(sample.logical_bytes)} in ${counted(sample.files, "file")}`,
    );
    return svg(
      "a",
      { href: urlOf(sample), tabindex: -1 },
      svg("rect", { x: xs[index], y: 0, width: xs[index + 1] - xs[index], height: HEIGHT }, label),
    );
  });
  const label = `From ${size(first.logical_bytes)} on ${day(first.time)} to ${size(last.logical_bytes)} on ${day(last.time)}`;
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    svg("path", { class: "area", d: `${steps}V${HEIGHT}H0z` }),
    svg("path", { class: "line", d: steps }),
    ...columns,
  );
  const time = span > 2 * 86_400_000 ? day : moment;
  const axis = (/** @type {string} */ name, /** @type {string[]} */ ...labels) =>
    h(
      "div",
      { class: name },
      labels.map((text) => h("span", {}, text)),
    );
  return h(
    "figure",
    { class: "chart" },
    axis("sizes", size(most), "0"),
    plot,
    axis("times", time(first.time), time(last.time)),
  );
}
