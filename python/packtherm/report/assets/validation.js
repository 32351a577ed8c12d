// Draws one chart for each log, for the chosen sensor.
const data = JSON.parse(document.getElementById("data").textContent);
const choice = document.getElementById("sensor");
const charts = document.getElementById("charts");

function traces(curve) {
  const x = curve.time_s.map((seconds) => seconds / 60);
  const estimate = curve.reading_C.map((reading, i) => reading + curve.error_K[i]);
  const edge = (side) => estimate.map((value, i) => value + side * curve.margin_K[i]);
  const band = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const colours = curve.error_K.map((error, i) => (Math.abs(error) > curve.margin_K[i] ? "#b3261e" : "#1b2430"));
  return [
    { ...band, y: edge(-1), showlegend: false },
    { ...band, y: edge(1), name: "Margin", fill: "tonexty", fillcolor: "rgba(31, 95, 168, 0.15)" },
    { x, y: estimate, name: "Estimate", mode: "lines", line: { color: "#1f5fa8", width: 2 } },
    { x, y: curve.reading_C, name: "Reading, red if outside", mode: "markers", marker: { color: colours, size: 4 } },
  ];
}

function draw() {
  charts.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  charts.replaceChildren();
  for (const curve of data.curves.filter((each) => each.sensor === choice.value)) {
    const heading = charts.appendChild(document.createElement("h3"));
    const chart = charts.appendChild(document.createElement("div"));
    heading.textContent = data.logs[curve.log];
    chart.className = "chart tall";
    const layout = {
      margin: { l: 50, r: 10, t: 30, b: 40 },
      xaxis: { title: { text: "Minutes from the first reading" }, zeroline: false },
      yaxis: { title: { text: "°C" }, hoverformat: ".2f", zeroline: false },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      hovermode: "x",
      dragmode: false,
    };
    Plotly.newPlot(chart, traces(curve), layout, { displayModeBar: false, responsive: true });
  }
}

choice.addEventListener("change", draw);
draw();
