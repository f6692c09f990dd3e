// Puts an interactive plot in the place of each drawing, and keeps the plots in step.
// Where this fails, as in an old browser, the drawings stay.
(async () => {
  "use strict";

  async function unpack(text) {
    const code = atob(text), bytes = new Uint8Array(code.length);
    for (let i = 0; i < code.length; i++) bytes[i] = code.charCodeAt(i);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
  }

  function array(planes, { at, count, bytes }) {
    const joined = new Uint8Array(count * bytes);
    for (let plane = 0; plane < bytes; plane++)
      for (let i = 0; i < count; i++) joined[i * bytes + plane] = planes[at + plane * count + i];
    return new (bytes === 4 ? Float32Array : Float64Array)(joined.buffer);
  }

  const library = document.createElement("script");
  library.text = await (await unpack(document.getElementById("plotly.js").dataset.code)).text();
  document.head.append(library);
  if (!window.Plotly) return;

  // What the reader has chosen holds for the whole page.
  const zooms = new Map(); // by clock: the seconds shown, or null for all
  const hidden = new Set(); // names in the legends
  const plots = [...document.querySelectorAll(".plot")];
  const stale = new Set(plots), homes = new Map(); // homes: each plot's first ranges, by axis
  let busy = false;

  async function draw(plot) {
    const planes = new Uint8Array(await (await unpack(plot.dataset.arrays)).arrayBuffer());
    const text = await (await unpack(plot.dataset.figure)).text();
    const { data, layout } = JSON.parse(text, (_, item) => (item?.bytes ? array(planes, item) : item));
    const axes = Object.keys(layout).filter(key => /^[xy]axis/.test(key));
    homes.set(plot, Object.fromEntries(axes.map(key => [key, [...layout[key].range]])));
    const home = { name: "Zoom out", icon: Plotly.Icons.home, click: () => zoomOut(plot) };
    await Plotly.newPlot(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      showTips: false,
      doubleClick: false,
      modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", home, "toImage"]],
      toImageButtonOptions: { filename: plot.dataset.name, scale: 2 },
    });
    plot.on("plotly_doubleclick", () => zoomOut(plot));
    plot.on("plotly_relayout", () => plot.following || zoomed(plot));
    plot.on("plotly_restyle", () => plot.following || toggled(plot));
  }

  function zoomOut(plot) {
    const ranges = Object.entries(homes.get(plot)).map(([key, range]) => [`${key}.range`, [...range]]);
    Plotly.relayout(plot, Object.fromEntries(ranges));
  }

  const same = (a, b) => a.every((end, i) => Math.abs(end - b[i]) <= 1e-9 * Math.abs(b[1] - b[0]));

  function zoomed(plot) {
    const { clock, seconds } = plot.dataset, range = plot.layout.xaxis.range;
    if (clock === undefined) return;
    zooms.set(clock, same(range, homes.get(plot).xaxis) ? null : range.map(end => end * seconds));
    refresh(plots.filter(other => other !== plot && other.dataset.clock === clock));
  }

  function toggled(plot) {
    for (const { showlegend, legendgroup, visible } of plot.data)
      if (showlegend) hidden[visible === "legendonly" ? "add" : "delete"](legendgroup);
    refresh(plots);
  }

  async function follow(plot) {
    const zoom = zooms.get(plot.dataset.clock);
    const range = zoom?.map(end => end / plot.dataset.seconds) ?? [...homes.get(plot).xaxis];
    const visible = plot.data.map(trace => (hidden.has(trace.legendgroup) ? "legendonly" : true));
    plot.following = true;
    if (visible.some((wanted, i) => wanted !== (plot.data[i].visible ?? true)))
      await Plotly.restyle(plot, { visible });
    if (zoom !== undefined && !same(plot.layout.xaxis.range, range))
      await Plotly.relayout(plot, { "xaxis.range": range });
    plot.following = false;
  }

  // One plot at a time, the nearest first, so that the page always answers. Folded ones wait.
  async function refresh(changed) {
    changed.forEach(plot => stale.add(plot));
    if (busy) return;
    busy = true;
    const distance = plot => {
      const { top, bottom } = plot.getBoundingClientRect();
      return Math.max(top - innerHeight, -bottom, 0);
    };
    for (;;) {
      await new Promise(resolve => setTimeout(resolve));
      const shown = [...stale].filter(plot => !plot.closest("details:not([open])") && plot.offsetWidth);
      const [plot] = shown.sort((a, b) => distance(a) - distance(b));
      if (!plot) break;
      stale.delete(plot);
      try {
        if (!homes.has(plot)) await draw(plot);
        await follow(plot);
      } catch (error) {
        plot.parentElement.classList.remove("live");
        console.error(error);
      }
    }
    busy = false;
  }

  document.body.classList.add("explorable");
  plots.forEach(plot => plot.parentElement.classList.add("live"));
  document.addEventListener("toggle", () => refresh([]), true);
  addEventListener("resize", () => refresh([]));
  refresh([]);
})();
