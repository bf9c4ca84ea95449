// The recording itself: moments of its traces with their fit, the raster by depth, drift, and the noise over time.

const WIDE = { width: 1240, x: [0, page.summaries.time_edges_s.at(-1)], xLabel: "time, s" };

function momentCard({ title, start_s, rate_hz, channels, traces, spikes }) {
  const row = unpack(traces);
  const [left, width, step] = [34, 600, Math.min(60, 380 / channels.length)];
  const height = step * (channels.length + 1) + 18;
  const peak = largest(channels.flatMap((_, i) => row(0, i)));
  const gain = Math.min(step / 8, (2 * step) / peak);
  const baseline = (i) => step * (channels.length - i - 0.3);
  const n = traces.shape.at(-1);
  const toX = scale([0, n - 1], [left, width]);
  const curve = (kind, i, values) =>
    path(kind, line(values.map((_, time) => toX(time)), values.map((value) => baseline(i) - gain * value)));
  const sds = roundBelow(step / gain);
  const frame = (label, content) =>
    canvas(
      width, height, label, content,
      channels.map((channel, i) => caption(channel, left - 6, baseline(i) + 4, "end")),
      path("scale", `M${width} ${height - 16 - gain * sds}V${height - 16}h${-((width - left) * rate_hz) / 200 / n}`),
      caption(`5 ms, ${number(sds)} times the noise`, width, height - 3, "end"),
    );
  const fitted = frame("traces and fitted spikes", [
    channels.map((_, i) => [curve("thin", i, row(0, i)), curve("line fit", i, row(1, i).map((value) => (Math.abs(value) > 0.02 ? value : NaN)))]),
    spikes.map(([unit, i, time]) =>
      caption(unit, toX(time) - 3, baseline(i) - 4, "end", { class: "marker", onclick: () => goToUnit(unit) }),
    ),
  ]);
  const residual = frame("residual", channels.map((_, i) => {
    const fit = row(1, i);
    return curve("thin", i, row(0, i).map((value, time) => value - fit[time]));
  }));
  return card(
    `${title}, at ${fixed(start_s, 2)} s`,
    html("div", { class: "pair" }, note("Traces, with the fitted spikes and their units"), note("What the fit leaves"), fitted, residual),
  );
}

function fitSection() {
  return section(
    "fit", "The fit",
    page.moments.map((moment) => cards("", momentCard(moment))),
    note(
      "These are the whitened traces that the sorter sees, with raised noise turned down. A spike that is left over was ",
      "missed or fitted badly. A fitted spike without a number belongs to a unit on another channel, or to the background.",
    ),
  );
}

const driftCurves = () => [...page.motion.depths_um.keys()].map((depth) => unpack(page.motion.displacement_um)(depth));

// Each sampled spike at the depth measured from its own waveform, or without geometry on its unit's channel.
function rasterCard() {
  const { has_geometry, channels } = page.probe;
  const placeOf = (unit, i) => (has_geometry ? page.raster[unit.unit].depths_um[i] : unit.channel + 0.8 * ((0.618 * unit.unit) % 1) - 0.4);
  const margin = has_geometry ? 10 : 0.5;
  const [low, high] = extent(channels.map((place) => (has_geometry ? place.y_um : place.column))).map((end, side) => end + (side ? margin : -margin));
  const bySize = [...page.units].sort((a, b) => a.amplitude_uv - b.amplitude_uv);

  function draw(y) {
    const axes = { ...WIDE, height: channels.length > 8 ? 460 : 240, y, yLabel: has_geometry ? "y, µm" : "channel" };
    const shown = (place) => place >= y[0] && place <= y[1];
    return chart(axes, (toX, toY) => {
      const dots = bySize.map((unit, rank) => {
        const marks = page.raster[unit.unit].times_s.map((time, i) => (shown(placeOf(unit, i)) ? `M${point(toX(time), toY(placeOf(unit, i)))}h0` : ""));
        return path("spikes", marks.join(""), { opacity: 0.2 + 0.7 * ((rank + 1) / bySize.length) ** 2 });
      });
      const { times_s, depths_um } = page.motion;
      const homes = depths_um.length === 1 ? [(y[0] + y[1]) / 2] : depths_um;
      const drift = page.figures.drift_um != null && driftCurves().map((curve, i) =>
        shown(homes[i]) && path("line second", line(times_s.map(toX), curve.map((shift) => toY(homes[i] + shift)))));
      return [dots, drift];
    });
  }

  const picture = lazily(html("div", { id: "raster", style: "min-height:200px" }), () => draw([low, high]));
  const nParts = has_geometry ? Math.round((high - low) / 600) : 0;
  const parts = Array.from({ length: nParts > 1 ? nParts : 0 }, (_, i) => [i, i + 1].map(scale([0, nParts], [low, high])));
  const ranges = [[low, high], ...parts];
  const onchange = ({ target }) => (drawNow(picture), picture.replaceChildren(draw(ranges[target.selectedIndex])));
  const choice = parts.length > 0 &&
    html("select", { onchange, "aria-label": "depths to show" }, ranges.map((range) => html("option", {}, `${range.map(number).join(" to ")} µm`)));
  return card(
    [has_geometry ? "Spikes by depth " : "Spikes by channel", choice], picture,
    note(
      "A sample of each unit's spikes, darker for larger units. ",
      page.figures.drift_um != null && "Each is placed by its own waveform, so the orange drift should run parallel to them.",
    ),
  );
}

// What the lines of drift stand for, and the values that colour them: their shanks if those move apart, or their depths.
function driftKey() {
  const { depths_um, shanks } = page.motion;
  const values = shanks.length ? shanks : depths_um;
  const [low, high] = extent(values);
  if (values.length === 1) return ["All depths move together.", values];
  if (!shanks.length) return [`A line for each depth, from ${number(low)} µm (dark) to ${number(high)} µm (light).`, values];
  const kind = new Set(shanks).size === shanks.length ? "shank, from" : "shank and depth, from shank";
  return [`A line for each ${kind} ${low} (dark) to ${high} (light).`, values];
}

function driftCard() {
  const { times_s, why_not } = page.motion;
  if (page.figures.drift_um == null) return card("Drift", note(`Drift was not measured. ${why_not}`));
  const curves = driftCurves();
  const reach = Math.max(10, 1.1 * largest(curves.flat()));
  const axes = { ...WIDE, height: 190, y: [-reach, reach], yLabel: "displacement along y, µm" };
  const [kind, values] = driftKey();
  const draw = (toX, toY) =>
    curves.map((curve, i) => {
      const style = values.length === 1 ? null : `stroke:${shade(scale(extent(values), [0, 0.9])(values[i]))}`;
      return path("line", line(times_s.map(toX), curve.map(toY)), { style });
    });
  const uncorrected = "This is too small or too uncertain to follow. Set motion.correct to True to follow it anyway.";
  return card("Drift", chart(axes, draw), note(page.figures.corrected ? `${kind} The sorting follows it.` : uncorrected));
}

function noiseCard({ edges_s, channels, levels }) {
  const rows = channels.map((_, i) => unpack(levels)(i));
  const top = Math.max(3, Math.min(10, Math.ceil(largest(rows.flat()))));
  const image = html("canvas", { width: rows[0].length, height: rows.length });
  const [brush, shades] = [image.getContext("2d"), Array.from({ length: 48 }, (_, i) => shade(i / 47))];
  rows.forEach((row, i) => row.forEach((level, time) => {
    brush.fillStyle = shades[Math.round(47 * Math.min(level / top, 1))];
    brush.fillRect(time, rows.length - 1 - i, 1, 1);
  }));
  const height = Math.min(260, 70 + 20 * rows.length);
  const map = chart({ ...WIDE, height, y: [-0.5, rows.length - 0.5], yLabel: "channel", yName: (row) => channels[row] }, (toX, toY) => [
    svg("image", {
      href: image.toDataURL(), x: toX(0), y: toY(rows.length - 0.5), width: toX(edges_s.at(-1)) - toX(0), height: toY(0) - toY(rows.length),
      preserveAspectRatio: "none", style: "image-rendering:pixelated",
    }),
    svg("g", { transform: "translate(860 0)" }, colourKey(top, "times the usual", 2)),
  ]);
  const across = (pick) => rows[0].map((_, time) => pick(rows.map((row) => row[time])));
  const curves = chart({ ...WIDE, height: 130, y: [0, largest([2, ...rows.flat()])], yLabel: "times the usual, on the median channel (blue) and the worst (orange)" }, (toX, toY) =>
    [["line second", largest], ["line", median]].map(([kind, pick]) => path(kind, line(centres(edges_s).map(toX), across(pick).map(toY)))));
  return card("Noise", map, curves);
}

const timeSection = () =>
  section("time", "Over time", [page.raster.length > 0 && rasterCard(), driftCard(), page.noise && noiseCard(page.noise)].map((part) => part && cards("", part)));
