// Draws the three charges from the start temperature that is chosen.

const data = JSON.parse(document.getElementById("data").textContent);
const start = document.getElementById("start");
const COLOURS = ["#1f5fa8", "#5a6675", "#c2570c"];

// One line for each rule, and a dotted one beside it if `dotted` names a second quantity.
function chart(id, unit, solid, dotted, more = {}) {
  const traces = data.charges[start.selectedIndex].flatMap((curves, rule) => {
    const name = data.names[rule];
    const shared = { x: curves.minutes, name, legendgroup: name, mode: "lines" };
    const color = COLOURS[rule];
    const first = { ...shared, y: curves[solid], line: { color, width: 2 } };
    const line = { color, width: 1, dash: "dot" };
    return dotted ? [first, { ...shared, y: curves[dotted], line, showlegend: false }] : [first];
  });
  const layout = {
    margin: { l: 50, r: 10, t: 30, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12 },
    xaxis: { title: { text: "minutes" }, zeroline: false },
    yaxis: { title: { text: unit }, rangemode: id === "temperature" ? "normal" : "tozero" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x",
    dragmode: false,
    ...more,
  };
  Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}

function draw() {
  const limit = {
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: data.max_C,
    y1: data.max_C,
    line: { color: "#b3261e", width: 1, dash: "dash" },
    label: { text: "max_C", textposition: "end", yanchor: "top" },
  };
  chart("current", "A", "current_A", "permitted_A");
  chart("temperature", "°C", "max_C", "min_C", { shapes: [limit] });
  chart("soc", "%", "soc");
}

start.addEventListener("change", draw);
draw();
