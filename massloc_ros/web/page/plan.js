// The floor plan, with x to the right and y up, and all that moves on it.

import {element, list, own, rotation, set, svg, write} from "./dom.js";
import {drawGrid, drawSite, landmarks} from "./ground.js";
import {Viewport} from "./viewport.js";

const TRAIL_MS = 9000;
const TRAIL_SHARES = [1, 0.6, 0.3, 0.12]; // drawn over each other, so that a trail fades
const TRAIL_STEP_M = 0.02;
const SIGMAS_95 = 2.448; // in two dimensions
const MOST_SIGHTS = 8; // with more dots, only this page's own gets its lines of sight
const MOST_LABELS = 24; // with more, the names are small
const SWATH_M = 0.8; // the width of the floor that a walk counts as covered
const DISC = "M-6 0a6 6 0 0 0 12 0a6 6 0 0 0-12 0";
const ARROW = "M17 0L-11 11L-5 0L-11-11Z";
const SPOT_NAMES = ["origin", "+x", "side"];

export class Plan {
  constructor(onChange) {
    this.view = new Viewport(element("plan"), onChange);
    this.trails = new Map();
  }

  draw({scene, dots, lit, hears, walk, ownTag}) {
    if (scene !== this.scene) this.view.forget();
    if (!this.view.low) this.view.include(landmarks(scene));
    this.view.include([...dots.map((dot) => dot.at), ...(walk?.path.filter(Boolean) ?? [])]);
    const mapping = this.view.settle();
    const hasMoved = mapping !== this.mapping || scene !== this.scene;
    Object.assign(this, {scene, mapping});
    element("plan").classList.toggle("moved", hasMoved);
    if (hasMoved) {
      drawGrid(this.view);
      drawSite(this.view, scene);
    }
    const heard = new Set([...hears.values()].flat().map(([tag]) => tag));
    for (const fixture of element("fixtures").children) {
      fixture.classList.toggle("lit", fixture.dataset.array === lit);
      fixture.classList.toggle("heard", heard.has(Number(fixture.dataset.beacon)));
    }
    this.drawWalk(walk ?? {path: [], spots: []});
    this.drawSights(
      dots.filter((dot) => dots.length <= MOST_SIGHTS || dot.name === ownTag),
      hears,
    );
    // While a robot has a pose, its own tags would only clutter it.
    const live = new Set(dots.filter((dot) => dot.isLive).map((dot) => dot.name));
    const riding = new Set(scene.riders.filter(([, robot]) => live.has(robot)).map(([tag]) => tag));
    this.drawTrails(walk ? [] : dots.filter((dot) => !riding.has(dot.name)));
    this.drawDots(dots, ownTag, riding);
  }

  // A null among the points lifts the pen.
  line(points) {
    return points
      .map((at, n) => (at ? `${points[n - 1] ? "L" : "M"}${this.view.pixel(at)}` : ""))
      .join("");
  }

  drawWalk({path, spots}) {
    const d = this.line(path);
    const swath = svg("path", {class: "swath", d, "stroke-width": SWATH_M * this.view.scale});
    const spot = (at, n) => {
      const name = svg("text", {y: 19, "text-anchor": "middle"}, SPOT_NAMES[n]);
      const transform = `translate(${this.view.pixel(at)})`;
      return svg("g", {transform}, svg("circle", {class: "spot", r: 4}), name);
    };
    const marked = spots.flatMap((at, n) => (at ? spot(at, n) : []));
    element("path").replaceChildren(swath, svg("path", {class: "line", d}), ...marked);
  }

  drawSights(dots, hears) {
    const {arrays, beacons} = this.scene;
    const ends = (dot) => [
      ...arrays.filter(({name, at}) => at && dot.arrays.includes(name)),
      ...beacons.filter(({tag}) =>
        arrays.some(
          ({name, robot}) =>
            robot === dot.name && hears.get(name)?.some(([heard]) => heard === tag),
        ),
      ),
    ];
    const lines = dots
      .filter((dot) => dot.isLive)
      .flatMap((dot) =>
        ends(dot).map(({at}) => {
          const [x1, y1] = this.view.pixel(at);
          const [x2, y2] = this.view.pixel(dot.at);
          return own(svg("line", {x1, y1, x2, y2}), dot.name, this.scene);
        }),
      );
    element("sights").replaceChildren(...lines);
  }

  drawTrails(dots) {
    const now = Date.now();
    this.trails = new Map(
      dots.map(({name, at, isLive}) => {
        const trail = (this.trails.get(name) ?? []).filter(({time}) => now - time < TRAIL_MS);
        const last = trail[trail.length - 1]?.at;
        const isNew = isLive
          ? !last || Math.hypot(at[0] - last[0], at[1] - last[1]) > TRAIL_STEP_M
          : last;
        return [name, isNew ? [...trail, {time: now, at: isLive ? at : null}] : trail];
      }),
    );
    list(
      element("trails"),
      dots,
      (dot) => dot.name,
      (dot) => own(svg("g", {}, ...TRAIL_SHARES.map(() => svg("path"))), dot.name, this.scene),
      (group, dot) => {
        group.classList.toggle("stale", !dot.isLive);
        TRAIL_SHARES.forEach((share, n) => {
          const recent = this.trails
            .get(dot.name)
            .filter(({time}) => now - time < share * TRAIL_MS);
          set(group.children[n], {d: this.line(recent.map(({at}) => at))});
        });
      },
    );
  }

  drawDots(dots, ownTag, riding) {
    const make = ({name}) => {
      const marks = [svg("circle", {class: "halo", r: 13}), svg("path", {class: "mark"})];
      return own(svg("g", {}, svg("ellipse"), ...marks, svg("text")), name, this.scene);
    };
    // Robots come first in the list, so their tags are drawn on top of them.
    list(
      element("dots"),
      dots,
      (dot) => dot.name,
      make,
      (group, dot) => {
        const [ellipse, , mark, label] = group.children;
        const [x, y] = this.view.pixel(dot.at);
        const isOwn = dot.name === ownTag;
        const isRobot = typeof dot.name === "string";
        group.style.transform = `translate(${x}px, ${y}px)`;
        group.classList.toggle("stale", !dot.isLive);
        group.classList.toggle("own", isOwn);
        group.classList.toggle("riding", riding.has(dot.name));
        set(ellipse, region(dot.covariance, this.view.scale));
        set(mark, {d: dot.heading === null ? DISC : ARROW, transform: rotation(dot.heading ?? 0)});
        const away = isOwn || isRobot ? 15 : 8;
        set(label, {x: away, y: -away});
        label.style.fontSize = dots.length > MOST_LABELS && !isOwn ? ".72rem" : "";
        write(
          label,
          `${isOwn ? "You" : dot.name}${dot.isLive ? "" : `, ${dot.age.toFixed(0)} s ago`}`,
        );
      },
    );
  }
}

// The ellipse that holds the true place 95 times in 100.
function region([xx, xy, yy], scale) {
  const mean = (xx + yy) / 2;
  const half = Math.hypot((xx - yy) / 2, xy);
  const radius = (variance) => SIGMAS_95 * scale * Math.sqrt(Math.max(variance, 0));
  const turn = Math.atan2(2 * xy, xx - yy) / 2;
  return {rx: radius(mean + half), ry: radius(mean - half), transform: rotation(turn)};
}
