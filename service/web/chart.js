// Line and scatter charts, as SVG.

import { h } from "./dom.js";
import { number } from "./format.js";

const WIDTH = 540, HEIGHT = 230, TOP = 12, BOTTOM = 40;
// The width of a digit in the larger font of a narrow screen.
const DIGIT = 10.5;
const COLOURS = 8;

/** As 2.5M or 1E-7, with as many digits as tell the ticks apart. */
function labels(ticks) {
  const largest = Math.max(...ticks.map(Math.abs));
  const notation = largest >= 1e15 || largest < 1e-3 ? "scientific" : largest >= 1e4 ? "compact" : "standard";
  return ticks.map((tick) => (tick ? tick.toLocaleString("en", { notation, maximumSignificantDigits: 12, useGrouping: false }) : "0"));
}

function axis(values, fromZero, most = Infinity) {
  let low = values.reduce((a, b) => Math.min(a, b), fromZero ? 0 : Infinity);
  let high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  if (high - low < 1e-9 * Math.abs(high) || high === low) {
    const margin = Math.abs(high) / 20 || 1;
    [low, high] = [fromZero ? 0 : low - margin, Math.min(high + margin, most)];
  }
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step + 1e-9), last = Math.ceil(high / step - 1e-9);
  const ticks = Array.from({ length: last - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
  const names = labels(ticks);
  return {
    ticks: ticks.map((tick, n) => [tick, names[n]]),
    room: DIGIT * Math.max(...names.map((name) => name.length)) + 10,
    between: (from, to) => (value) => (from + ((to - from) * (value / step - first)) / (last - first)).toFixed(1),
  };
}

/** `series` is a list of {name, points: [[x, y], ...]}. A series of one point is a dot. */
export function chart(series, { xName, yName, xEnd = 0, yFromZero = false, yMost }) {
  const points = series.flatMap((each) => each.points);
  if (!points.length) return h("p.muted", "Nothing has been measured yet.");
  const x = axis([xEnd, ...points.map((point) => point[0])], true);
  const y = axis(points.map((point) => point[1]), yFromZero, yMost);
  const left = y.room + 4, right = WIDTH - x.room / 2;
  x.place = x.between(left, right);
  y.place = y.between(HEIGHT - BOTTOM, TOP);
  const stride = Math.ceil((x.room * (x.ticks.length - 1)) / (right - left));
  const style = (position) => `series s${(series[position].colour ?? position) % COLOURS}${position >= COLOURS ? " dashed" : ""}`;
  const mark = ({ name, points: own }, position) => own.length === 1
    ? h("circle", { class: style(position), cx: x.place(own[0][0]), cy: y.place(own[0][1]), r: 5.5 },
      h("title", `${name}: ${own[0].map(number).join(", ")}`))
    : h("path", { class: style(position), d: own.map(([a, b], n) => `${n ? "L" : "M"}${x.place(a)} ${y.place(b)}`).join("") },
      h("title", name));
  return h("figure",
    h("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${yName} by ${xName}` },
      y.ticks.map(([tick, name]) => h("g",
        h("line", { x1: left, x2: right, y1: y.place(tick), y2: y.place(tick) }),
        h("text.end", { x: left - 8, y: y.place(tick), dy: 4 }, name))),
      x.ticks.map(([tick, name], n) => n % stride === 0 && h("text", { x: x.place(tick), y: HEIGHT - BOTTOM + 17 }, name)),
      h("text", { x: (left + right) / 2, y: HEIGHT - 5 }, xName),
      series.map(mark)),
    h("figcaption", series.map(({ name }, position) => h("span", h("i", { class: style(position) }), name))),
  );
}

/** A series for each of these metrics that the history has. */
export function curves(history, names, label = (name) => name, scale = 1) {
  const points = (name) => history.filter((at) => name in at.metrics).map((at) => [at.step, scale * at.metrics[name]]);
  return names.map((name) => ({ name: label(name), points: points(name) })).filter((each) => each.points.length);
}

export const metricNames = (history) => [...new Set(history.flatMap((at) => Object.keys(at.metrics)))];
