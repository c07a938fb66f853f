// Figures and names as people read them.

export const datasetName = (dataset) => dataset.name ?? dataset.id;
/** The server, and so the command line, takes this for the whole id. */
export const shortId = (id) => id.slice(0, 8);
export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (value) => `${(100 * value).toFixed(1)}%`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function number(value) {
  return typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(4)).toString() : value;
}

export const metric = (name, value) => (name.endsWith("accuracy") ? percent(value) : number(value));

export function bytes(size) {
  if (size == null) return "–";
  const power = Math.min(3, Math.floor(Math.log2(Math.max(size, 1)) / 10));
  return `${(size / 1024 ** power).toFixed(power === 3 ? 2 : 0)} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  const whole = Math.round(seconds);
  if (whole < 90) return `${seconds < 10 ? seconds.toFixed(1) : whole} s`;
  const minutes = Math.round(whole / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

