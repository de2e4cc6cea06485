// Draws each `.plot` from the JSON inside it. Every text that reaches plotly goes through `text`.
"use strict";

const Charts = (() => {
  const INK = "#17222e", SOFT = "#566574", GRID = "#e9edf1", BLUE = "#1f5f9f", ORANGE = "#c2570c", RED = "#b42318";
  const COLOURS = [BLUE, ORANGE, "#1a7046", "#7a4ba3", SOFT, "#a8325e"];
  const DASHES = ["solid", "5px,3px", "2px,2px", "8px,3px,2px,3px", "12px,4px", "1px,4px"];
  const SYMBOLS = ["circle", "x", "diamond", "square", "triangle-up", "cross"];
  const MARKS = {
    high: ["triangle-up", RED], medium: ["diamond", "#b06a00"], low: ["circle", "#3d5a76"], maintenance: ["square-open", SOFT],
  };
  const SHADES = [[0, "#f6f8fa"], [0.02, "#e3edf7"], [0.4, "#7fabd6"], [1, "#123a63"]];
  const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT };
  const CONFIG = { displayModeBar: false, showTips: false, typesetMath: false, doubleClick: "reset" };
  const LANE = 84, LANE_TITLE = 22, FEW_MARKS = 40, MOST_STEPPED = 120;

  // Plotly reads tags, entities and %{templates} in any label, and gives entities back as plain characters.
  const text = (value, most = 200) => {
    const letters = [...String(value)];
    const short = letters.length > most ? letters.slice(0, most - 1).join("") + "…" : letters.join("");
    return short.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
  };

  // Plotly would read a number as the browser's local time, but takes a text as it stands.
  const stamp = (ms) => new Date(ms).toISOString().slice(0, -1);
  const unpack = ({ first, unit, steps }) => steps.map((step) => stamp((first += step * unit)));

  const axis = (more) => ({ gridcolor: GRID, zeroline: false, fixedrange: true, ticklabelstandoff: 4, ...more });
  const timeAxis = (range, width) => axis({
    type: "date", range: range?.map(stamp), fixedrange: false, showgrid: false, showline: true, linecolor: "#c3ccd6",
    ticks: "outside", tickcolor: "#c3ccd6", tickangle: 0, nticks: Math.max(5, Math.floor(width / 105)),
    hoverformat: "%-d %b %Y, %H:%M:%S",
    tickformatstops: [
      { dtickrange: [null, 59999], value: "%H:%M:%S\n%-d %b" },
      { dtickrange: [60000, 86399999], value: "%H:%M\n%-d %b" },
      { dtickrange: [86400000, 2000000000], value: "%-d %b\n%Y" },
      { dtickrange: [2000000001, null], value: "%b\n%Y" },
    ],
  });
  const namesAxis = (names, most, more) => axis({
    tickvals: names.map((_, place) => place), ticktext: names.map((name) => text(name, most)), showgrid: false, ticks: "", ...more,
  });
  const thresholdLine = (yref) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: 1, y1: 1, line: { color: SOFT, width: 1, dash: "4px,3px" },
  });
  const band = (period, fillcolor = "#b423180f") => !period ? [] : [
    { type: "rect", yref: "paper", y0: 0, y1: 1, x0: stamp(period[0]), x1: stamp(period[1]), fillcolor, line: { width: 0 } },
    ...period.map(stamp).map((x) => ({
      type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: { color: RED, width: 1, dash: "2px,2px" },
    })),
  ];
  const legend = { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", bgcolor: "#0000" };
  const highest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 1);
  const shortest = (steps) => Math.min(...steps.filter((step) => step > 0), steps.at(-1));
  const leftMargin = (width) => (width < 500 ? 64 : 104);

  // `room` is the share of the height that stays free above the peak.
  function scoreAxis(lines, room) {
    const peak = highest(lines.flatMap((series) => series.y)), top = (Math.log10(peak) + 1.06) / (1 - room) - 1.06;
    const ticks = peak < 3 ? [1] : [1, Number(peak.toPrecision(peak < 1000 ? 2 : 1))];
    const ticktext = ticks.map((tick) => (tick === 1 ? "threshold" : `${tick < 1e4 ? tick : tick.toExponential()}×`));
    return axis({ type: "log", range: [-1.06, top], tickvals: ticks, ticktext });
  }

  // A point between two gaps has no line to be seen by.
  const alone = (y) => y.map((value, at) => ((y[at - 1] ?? null) === null && (y[at + 1] ?? null) === null ? 4 : 0));

  function line(series, place = 0) {
    // A few long windows are drawn as steps, each as wide as its window.
    const { times } = series, stepped = times?.steps.length > 1 && times.steps.length <= MOST_STEPPED;
    const x = times ? unpack(stepped ? { ...times, steps: [...times.steps, shortest(times.steps)] } : times) : series.x;
    const y = stepped ? [...series.y, series.y.at(-1)] : series.y;
    const sizes = y.length < 3000 ? alone(y) : [], color = COLOURS[place % COLOURS.length];
    return {
      name: text(series.name, 40), x, y,
      mode: sizes.some(Boolean) ? "lines+markers" : "lines", marker: { size: sizes, color, line: { width: 0 } },
      line: { color, width: 1.6, dash: DASHES[place % DASHES.length], simplify: false, shape: stepped ? "hv" : "linear" },
    };
  }

  function scoreLine(series) {
    const trace = line(series);
    return { ...trace, line: { ...trace.line, color: "#3f76ad", width: 1.2 }, hovertemplate: "%{x}<br>%{y:.3~r} × threshold<extra></extra>" };
  }

  function periods(list, top, more) {
    const x = list.flatMap(([from, to]) => [from, from, to, to, from].map(stamp).concat(null));
    const y = list.flatMap(() => [0.01, top, top, 0.01, 0.01, null]);
    return { x, y, mode: "lines", fill: "toself", hoverinfo: "skip", ...more };
  }

  function laneTraces({ bands, work, series, marks }, [low, high], height, scale) {
    const top = 10 ** (high + 1), each = (pick) => marks.map(pick);
    return [
      periods(bands, top, { fillcolor: "#fbebe9", line: { width: 1, color: "#f3d2ce" } }),
      periods(work, top, {
        line: { width: 0 }, fillcolor: "#0000", fillpattern: { shape: "/", size: 5, fgcolor: "#93a1b0", solidity: 0.25 },
      }),
      ...series.map(scoreLine),
      {
        x: each((mark) => stamp(mark.raised)), y: each(() => 10 ** (high - (9 * (high - low)) / height)),
        text: numbers(marks, scale), customdata: each((mark) => mark.number),
        hovertext: each((mark) => `${mark.grade}, peak ${mark.peak} × threshold`), cliponaxis: false,
        mode: "markers+text", textposition: each(side), textfont: { color: INK, weight: 700 },
        marker: {
          size: marks.length > FEW_MARKS ? 8 : 12, symbol: each((mark) => MARKS[mark.grade][0]), color: each((mark) => MARKS[mark.grade][1]),
          line: { width: each((mark) => (mark.grade === "maintenance" ? 2 : 0)) },
        },
        hovertemplate: "Incident %{customdata}: %{hovertext}<br>raised %{x}<extra></extra>",
      },
    ];
  }

  // A number stands on the side of its mark where the next incident is further off.
  const gaps = ({ raised }, at, marks) => [
    raised - (marks[at - 1]?.raised ?? -Infinity), (marks[at + 1]?.raised ?? Infinity) - raised,
  ];
  const side = (...mark) => (gaps(...mark)[1] > gaps(...mark)[0] ? "middle right" : "middle left");

  // The numbers that have room at this many pixels a millisecond. The console has ids in their place, and shows none.
  const numbers = (marks, scale) => marks.map((mark, at) => (
    Number.isInteger(mark.number) && Math.max(...gaps(mark, at, marks)) * scale > 30 + 14 * String(mark.number).length ? String(mark.number) : ""
  ));

  const builders = {
    timeline(chart, width) {
      const each = chart.lanes.length === 1 ? 2.3 * LANE : chart.lanes.length > 3 ? 0.85 * LANE : LANE;
      const inner = each * chart.lanes.length;
      const layout = {
        height: inner + 48, margin: { l: 64, r: 10, t: 2, b: 46 }, hovermode: "closest", showlegend: false,
        xaxis: { ...timeAxis(chart.range, width), anchor: "free", position: 0 }, shapes: [], annotations: [],
      };
      const traces = chart.lanes.flatMap((lane, place) => {
        const id = place ? place + 1 : "", top = 1 - (place * each + LANE_TITLE) / inner;
        const scale = scoreAxis(lane.series, 18 / (each - LANE_TITLE));
        layout[`yaxis${id}`] = { ...scale, domain: [Math.max(0, 1 - ((place + 1) * each) / inner), top] };
        layout.shapes.push(thresholdLine(`y${id}`));
        layout.annotations.push({
          text: text(lane.name, 60), xref: "paper", x: 0, xanchor: "left", yref: "paper", y: top, yanchor: "bottom",
          showarrow: false, borderpad: 0, font: { color: INK, weight: 700 },
        });
        const drawn = laneTraces(lane, scale.range, each - LANE_TITLE, width / (chart.range[1] - chart.range[0]));
        return drawn.map((trace) => ({ ...trace, yaxis: `y${id}` }));
      });
      return [traces, layout];
    },

    lines: (chart, width) => [chart.series.map(line).reverse(), {
      height: 180, margin: { l: chart.band ? leftMargin(width) : 46, r: 10, t: 20, b: 46 }, shapes: band(chart.band),
      showlegend: chart.series.length > 1, legend: { ...legend, traceorder: "reversed" }, hovermode: "x unified",
      xaxis: timeAxis(chart.range, width), yaxis: axis({ nticks: 5, automargin: true, exponentformat: "SI" }),
    }],

    score: (chart, width) => [chart.series.map(scoreLine), {
      height: 130, margin: { l: leftMargin(width), r: 10, t: 6, b: 46 }, shapes: [...band(chart.band), thresholdLine("y")],
      xaxis: timeAxis(chart.range, width), yaxis: scoreAxis(chart.series, 0.08),
    }],

    heat: (chart, width) => [[{
      type: "heatmap", x: unpack(chart.times), z: chart.values, zmin: 0, zmax: 100, ygap: 2, colorscale: SHADES,
      showscale: false, hoverongaps: false, text: chart.values.map((row, at) => row.map(() => text(chart.rows[at]))),
      hovertemplate: "%{text}<br>%{x}<br>%{z}% of the highest blame<extra></extra>",
    }], {
      height: 54 + 19 * chart.rows.length, margin: { l: leftMargin(width), r: 10, t: 6, b: 46 },
      shapes: band(chart.band, "#0000"), xaxis: timeAxis(chart.range, width),
      yaxis: namesAxis(chart.rows, 15, { autorange: "reversed", automargin: true, tickfont: { size: 11 } }),
    }],

    plot: (chart) => [chart.series.map((series, place) => (chart.style === "lines" ? line(series, place) : {
      ...line(series, place), mode: "markers",
      marker: { color: COLOURS[place % COLOURS.length], symbol: SYMBOLS[place % SYMBOLS.length], size: 6, opacity: 0.7 },
    })), {
      height: 340, margin: { l: 56, r: 10, t: 26, b: 44 }, showlegend: chart.series.length > 1, legend,
      xaxis: axis({ title: { text: text(chart.x) }, automargin: true }),
      yaxis: axis({ title: { text: text(chart.y) }, automargin: true }),
    }],

    matrix: (chart) => [[{
      type: "heatmap", z: chart.values, xgap: 1, ygap: 1, colorscale: SHADES, hoverongaps: false,
      zmin: Math.min(0, ...chart.values.flat()), zmax: Math.max(0, ...chart.values.flat()) || 1,
      colorbar: { thickness: 10, outlinewidth: 0, title: { text: text(chart.unit), side: "right" } },
      text: chart.rows.map((row) => chart.columns.map((column) => `${text(row)} → ${text(column)}`)),
      hovertemplate: "%{text}<br>%{z}<extra></extra>",
    }], {
      height: Math.min(170 + 22 * chart.rows.length, 900), margin: { l: 10, r: 10, t: 10, b: 10 },
      xaxis: namesAxis(chart.columns, 24, { automargin: true }),
      yaxis: namesAxis(chart.rows, 24, { automargin: true, autorange: "reversed" }),
    }],
  };

  const charts = new WeakMap();
  const replaced = new WeakMap(); // for a plot that has a new chart to draw: whether it was zoomed

  /** Give a plot a newer chart, for the next `draw`. */
  function replace(plot, chart) {
    const whole = charts.get(plot)?.range;
    replaced.set(plot, Boolean(whole && plot.layout?.xaxis.range.some((end, at) => Math.abs(read(end) - whole[at]) > 1)));
    charts.set(plot, chart);
  }

  /** Draw a plot at this width, unless it already is. A zoom is kept. */
  function draw(plot, width) {
    if (!charts.has(plot)) charts.set(plot, JSON.parse(plot.querySelector("script").textContent));
    if (plot.layout?.width === width && !replaced.has(plot)) return;
    const chart = charts.get(plot), [traces, layout] = builders[chart.type](chart, width);
    const hoverlabel = { bgcolor: "#fff", bordercolor: "#c3ccd6", font: { ...FONT, color: INK }, namelength: -1 };
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    if (plot.layout && (replaced.get(plot) ?? true)) layout.xaxis.range = plot.layout.xaxis.range;
    replaced.delete(plot);
    Plotly.react(plot, traces, { font: FONT, hoverlabel, dragmode, width, ...layout }, CONFIG);
  }

  /** Move the timeline: `earlier`, `later`, `in`, `out` or `all`. */
  function zoom(plot, how) {
    const [first, last] = charts.get(plot).range;
    const [from, to] = plot.layout.xaxis.range.map(read), shown = to - from;
    const length = Math.min(Math.max({ in: shown / 2, out: shown * 2, all: Infinity }[how] ?? shown, 1000), last - first);
    const middle = (from + to) / 2 + ({ earlier: -shown / 2, later: shown / 2 }[how] ?? 0);
    const start = Math.min(Math.max(middle - length / 2, first), last - length);
    Plotly.relayout(plot, { "xaxis.range": [stamp(start), stamp(start + length)] });
  }

  /** After a zoom, number the marks that now have room. */
  function renumber(plot) {
    const [from, to] = plot.layout.xaxis.range.map(read);
    const places = plot.data.flatMap((trace, place) => (trace.customdata ? [place] : []));
    const text = charts.get(plot).lanes.map((lane) => numbers(lane.marks, plot.layout.width / (to - from)));
    Plotly.restyle(plot, { text }, places);
  }

  function read(written) {
    const [day, time = "00:00"] = written.split(/[T ]/);
    return Date.parse(`${day}T${time.length === 2 ? `${time}:00` : time}Z`);
  }

  return { draw, replace, zoom, renumber, of: (plot) => charts.get(plot) };
})();
