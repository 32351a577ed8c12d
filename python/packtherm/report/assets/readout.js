// The words and numbers about the 3-D view: the chosen cell's values, the colour scale, the strip
// of all cells, and the alarms and faults of the moment.

const MAX_ALARMS_LISTED = 4;

/** By the chart of an alarm's evidence, the value that tells whether its cause lasts. */
const EVIDENCE = {
  temperatures: ["The hot spot", "max_C", "°C"],
  heat: ["The unexplained heat", "extra_heat_W", "W"],
  deviation: ["The voltage minus the median", "deviation_mV", "mV"],
};

/** A spot of a cell ("max" or "min") and its margin, which is rounded up. */
function spotText(spot, cell, time_s) {
  const [low, high] = valueAt(`${spot}_C`, cell, time_s);
  if (!Number.isFinite(high)) return "no estimate";
  const frame = frames.time_s.indexOf(time_s);
  const [floor, reach] = valueAt(`${spot}_band_C`, cell, time_s);
  const margin_K =
    frame >= 0
      ? frames[`${spot}_margin_K`].at(frame, cell)
      : Math.ceil(10 * Math.max(reach - high, low - floor)) / 10;
  return rangeText([low, high], "°C") + (margin_K >= 0 ? ` ±${margin_K.toFixed(1)} K` : "");
}

function drawReadout(cell, time_s) {
  byId("readout-max").textContent = spotText("max", cell, time_s);
  byId("readout-min").textContent = spotText("min", cell, time_s);
}

function drawScale([low, high]) {
  byId("scale").style.background = `linear-gradient(to right, ${COLOUR_SCALE.map(([, c]) => c)})`;
  byId("scale").replaceChildren(
    ...multiples(roundStep((high - low) / 7), low, high).map((at) => {
      const tick = make("span", "", decimal(at));
      tick.style.left = `${(100 * (at - low)) / (high - low)}%`;
      return tick;
    }),
  );
}

/** A button for each cell. Only the chosen one is a stop for Tab; the arrow keys move on from it. */
function buildStrip(choose) {
  const buttons = range(pack.cells).map((cell) => {
    const button = Object.assign(make("button", ""), { type: "button" });
    button.onclick = () => choose(cell);
    button.onkeydown = ({ key }) => {
      const next = buttons[cell + { ArrowLeft: -1, ArrowRight: 1 }[key]];
      next?.focus();
      next?.click();
    };
    return button;
  });
  byId("strip").append(...buttons);
}

function drawStrip(chosen, alarmed, time_s, [low, high]) {
  const buttons = [...byId("strip").children];
  const room = buttons[0].clientWidth;
  buttons.forEach((button, cell) => {
    const [, max_C] = valueAt("max_C", cell, time_s);
    const at = (max_C - low) / (high - low);
    const named = `cell ${cell + 1}: ${celsius(max_C)}`;
    const brief = Number.isNaN(at) ? "–" : max_C.toFixed(1);
    button.title = button.ariaLabel = named + (alarmed.has(cell) ? ", latched alarm" : "");
    button.textContent = room > 120 ? named : room > 62 ? `${cell + 1}: ${brief}` : cell + 1;
    button.style.backgroundColor = Number.isNaN(at) ? "#c9ced6" : colourAt(at);
    button.style.color = at < 0.18 || at > 0.78 ? "#fff" : INK;
    button.tabIndex = cell === chosen ? 0 : -1;
    button.ariaPressed = cell === chosen;
    button.classList.toggle("alarmed", alarmed.has(cell));
  });
}

/** An alarm latches, so it is told by when it was raised, and not as a present condition. */
function alarmEntry({ what, cells, chart, time_s: raised_s }, time_s) {
  const link = Object.assign(make("a", "", momentText(raised_s)), { href: "#field" });
  Object.assign(link.dataset, { cell: cells[0], time: raised_s });
  const name = make("b", "", `${what} in ${cellsText(cells)}`);
  if (time_s === raised_s) return make("li", "raised", name, " is raised now.");
  const since = `, ${spanText(time_s - raised_s)} earlier, and stays latched.`;
  const [subject, seriesName, unit] = EVIDENCE[chart];
  const value = valueAt(seriesName, chart === "deviation" ? groupOf(cells[0]) : cells[0], time_s);
  const now = present(value) ? ` ${subject} is now ${rangeText(value, unit)}.` : "";
  return make("li", "latched", name, " was raised at ", link, since + now);
}

/** Lists the latched alarms, the chosen cell's first, and the faults. Each names its own cells. */
function drawFlags(chosen, latched, time_s) {
  const own = ({ cells }) => cells.includes(chosen);
  const ordered = [...latched.filter(own), ...latched.filter((event) => !own(event))];
  const listed = ordered.slice(0, Math.max(MAX_ALARMS_LISTED, latched.filter(own).length));
  const entries = listed.map((event) => alarmEntry(event, time_s));
  if (ordered.length > listed.length) {
    const more = make("a", "", `${ordered.length - listed.length} more latched`);
    entries.push(make("li", "latched", Object.assign(more, { href: "#events" })));
  }
  const bucket = bucketAt(time_s);
  for (const [bit, name] of data.faults) {
    const cells = range(pack.cells).filter((cell) => series.status(cell)[bucket] & bit);
    if (cells.length) entries.push(make("li", "fault", `${name} in ${cellsText(cells)}.`));
  }
  byId("now-flags").replaceChildren(...entries);
}

/** What a view shows. It says nothing of alarms, which need not be of the hottest cell. */
function drawCaption(id, frame, { cell, time_s, stage }) {
  const [hot, { cells }] = [frames.hot[id][frame], stage];
  const words = [
    hot ? `hottest in cell ${hot.cell + 1}, ${celsius(hot.value_C)}` : "none at this moment",
  ];
  if (frames.time_s[frame] !== time_s) words.push(`field of ${momentText(frames.time_s[frame])}`);
  if (id === "estimate" && HAS_WEBGL && cells.length < pack.cells)
    words.push(`showing ${pack.rows > 1 ? `the cells around ${cell + 1}` : cellsText(cells)}`);
  byId(`${id}-note`).textContent = words.join(" · ");
}
