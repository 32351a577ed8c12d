// Times, values and cells as text. Times are written as clock.py writes them.

const decimal = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 3 });

/** A length of time. Parts that are zero are left out. */
function spanText(span_s) {
  const size_ms = Math.round(1000 * Math.abs(span_s));
  const minutes = data.clock.kind === "seconds" ? 0 : Math.floor(size_ms / 60000);
  const counts = [Math.floor(minutes / 60), minutes % 60, (size_ms - 60000 * minutes) / 1000];
  const parts = ["h", "min", "s"].flatMap((unit, i) =>
    counts[i] ? [`${decimal(counts[i])} ${unit}`] : [],
  );
  return parts.length ? (span_s < 0 ? "-" : "") + parts.join(" ") : "0 s";
}

/** A time of the log. */
function momentText(time_s) {
  if (data.clock.kind !== "date") return spanText(time_s);
  const date = new Date(Math.round(1000 * (data.clock.origin_s + time_s)));
  return date.toISOString().slice(0, 19).replace("T", " ");
}

const DIGITS = { "°C": 1, A: 1, W: 1, V: 3, mV: 1, K: 2 };

/** A [lowest, highest] pair with its unit; one number if both round alike. */
function rangeText([low, high], unit) {
  if (!Number.isFinite(high)) return "–";
  const ends = [low, high].map((value) => value.toFixed(DIGITS[unit]).replace(/^-(?=[0.]+$)/, ""));
  return `${[...new Set(ends)].join(" to ")} ${unit}`;
}

const celsius = (value) => (Number.isFinite(value) ? `${value.toFixed(1)} °C` : "no estimate");

/** The runs of indices at which `holds`, as [first, last]. */
function runsOf(count, holds) {
  const runs = [];
  for (let i = 0; i < count; i++) {
    if (!holds(i)) continue;
    if (runs.at(-1)?.[1] === i - 1) runs.at(-1)[1] = i;
    else runs.push([i, i]);
  }
  return runs;
}

/** Cells (from 0) in words, as in "cells 2 to 5, 7". */
function cellsText(cells) {
  const parts = runsOf(pack.cells, (cell) => cells.includes(cell)).map(([first, last]) =>
    first === last ? `${first + 1}` : `${first + 1} to ${last + 1}`,
  );
  const more = parts.length > 6 ? " and more" : "";
  return `${cells.length > 1 ? "cells" : "cell"} ${parts.slice(0, 6).join(", ")}${more}`;
}

/** A round step, 1, 2 or 5 times a power of ten, that is at least `rough`. */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
}

/** The multiples of `step` from `low` to `high`. */
function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return range(Math.floor(high / step) - first + 1, first).map((k) => +(k * step).toPrecision(14));
}
