// What stands still on the plan: the grid, the surfaces, the arrays and the beacons.

import {element, rotation, set, svg} from "./dom.js";

const LOOK_M = 4; // how far in front of an array the plan reaches at first
const LEAST_GRID_PX = 32;
const MOST_GRID_LINES = 18;

export function drawGrid(view) {
  const [width, height] = view.size;
  const least = Math.max(LEAST_GRID_PX, width / MOST_GRID_LINES) / view.scale;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const low = view.place([0, height]);
  const high = view.place([width, 0]);
  const parts = [];
  for (const axis of [0, 1]) {
    const first = Math.ceil(low[axis] / step);
    const count = Math.floor(high[axis] / step) - first + 1;
    for (let n = 0; n < count; n++) {
      const metres = (first + n) * step;
      const at = view.pixel([metres, metres])[axis];
      const ends = axis ? {x1: 0, x2: width, y1: at, y2: at} : {x1: at, x2: at, y1: 0, y2: height};
      parts.unshift(svg("line", {...ends, class: metres ? "" : "axis"}));
      if (axis ? at > 34 && at < height - 24 : at > 24 && at < width - 60) {
        const place = axis ? {x: 5, y: at - 3} : {x: at + 3, y: height - 5};
        parts.push(svg("text", place, `${Number(metres.toPrecision(9))}`));
      }
    }
  }
  parts.push(svg("text", {x: width - 6, y: height - 5, "text-anchor": "end"}, "x (m)"));
  element("grid").replaceChildren(...parts, svg("text", {x: 5, y: 15}, "y (m)"));
}

export function drawSite(view, scene) {
  const outline = ({kind, corners}) =>
    svg("polygon", {class: kind, points: corners.map((at) => view.pixel(at)).join(" ")});
  const isLevel = ({kind}) => kind === "floor" || kind === "ceiling";
  element("floor").replaceChildren(...scene.surfaces.filter(isLevel).map(outline));
  element("walls").replaceChildren(...scene.surfaces.filter((each) => !isLevel(each)).map(outline));
  const fixtures = [...scene.arrays.filter(({at}) => at), ...scene.beacons].map((each) =>
    set(each.facing ? arrayShape(each) : beaconShape(each), {
      transform: `translate(${view.pixel(each.at)})`,
    }),
  );
  element("fixtures").replaceChildren(...fixtures);
}

const label = (text, x, y) => svg("text", {x, y: y + 5, "text-anchor": "middle"}, text);

// An array that faces up or down, or is not flat, hears all round.
function arrayShape({name, facing: [x, y]}) {
  const turn = Math.atan2(y, x);
  const isUpright = Math.hypot(x, y) > 0.3;
  const heard = isUpright
    ? svg("path", {class: "view", d: "M0 0L30-42A52 52 0 0 1 30 42Z"})
    : svg("circle", {class: "view", r: 30});
  const [width, height] = isUpright ? [8, 24] : [16, 16];
  const body = svg("rect", {class: "body", x: -width / 2, y: -height / 2, width, height, rx: 3});
  return svg(
    "g",
    {class: "array", "data-array": name},
    svg("circle", {class: "glow", r: 34}),
    svg("g", {transform: rotation(turn)}, heard, body),
    label(name, -19 * Math.cos(turn), 19 * Math.sin(turn)),
  );
}

function beaconShape({tag}) {
  const diamond = svg("path", {d: "M0-7L7 0L0 7L-7 0Z"});
  return svg("g", {class: "beacon", "data-beacon": tag}, diamond, label(`${tag}`, 0, 19));
}

// What the plan must show. A wall that no other ends is drawn long, so only its middle counts.
export function landmarks({arrays, beacons, surfaces}) {
  const posed = arrays.filter(({at}) => at);
  const walls = surfaces.filter(({kind}) => kind === "wall");
  const isClosed = walls.length > 3;
  const middle = (corners) =>
    [0, 1].map((n) => corners.reduce((sum, at) => sum + at[n], 0) / corners.length);
  return [
    ...[...posed, ...beacons].map(({at}) => at),
    ...(isClosed ? [] : posed.map(({at, facing}) => at.map((x, n) => x + LOOK_M * facing[n]))),
    ...walls.flatMap(({corners}) => (isClosed ? corners : [middle(corners)])),
  ];
}
