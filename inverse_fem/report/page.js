// Puts a chart that zooms in the place of each picture that comes with a description.
// The picture stays in the page, for printing, and is shown again if the chart cannot be drawn.

const settings = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

// Gives the panels that share a horizontal axis the range that one of them was zoomed to.
function follow(leader, panels) {
  const range = leader.layout.xaxis.range;
  for (const panel of panels) {
    const differs = String(panel.layout.xaxis.range) !== String(range);
    if (panel.dataset.link === leader.dataset.link && differs) {
      // Unlike relayout, update does not call this function again.
      Plotly.update(panel, {}, { "xaxis.range": [...range] });
    }
  }
}

async function draw(figure) {
  const rows = JSON.parse(figure.querySelector("script").textContent);
  const chart = figure.querySelector(".chart");
  const descriptions = new Map();
  for (const row of rows) {
    const line = chart.appendChild(document.createElement("div"));
    for (const description of row) {
      const panel = line.appendChild(document.createElement("div"));
      panel.dataset.link = description.link;
      panel.style.height = `${description.layout.height}px`;
      descriptions.set(panel, description);
    }
  }

  figure.classList.add("zooms");
  for (const [panel, { data, layout }] of descriptions) {
    await new Promise((resume) => setTimeout(resume)); // The page responds between two panels.
    await Plotly.newPlot(panel, data, layout, settings);
  }
  for (const panel of descriptions.keys()) {
    panel.on("plotly_relayout", () => follow(panel, descriptions.keys()));
  }
  figure.classList.add("ready");
}

for (const figure of document.querySelectorAll("figure.long")) {
  draw(figure).catch((error) => {
    figure.classList.remove("zooms");
    console.error(error);
  });
}
