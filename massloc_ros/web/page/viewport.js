// Which part of the site the plan shows: all that has been seen, until the user zooms in.

import {element} from "./dom.js";

const MARGIN_PX = 34;
const LEAST_SPAN_M = 3;
const ZOOM_STEP = 1.5;
const MOST_ZOOM = 60;

export class Viewport {
  constructor(surface, onChange) {
    Object.assign(this, {surface, onChange, zoom: 1, centre: null, low: null, high: null});
    element("zoom-in").onclick = () => this.zoomBy(ZOOM_STEP);
    element("zoom-out").onclick = () => this.zoomBy(1 / ZOOM_STEP);
    element("zoom-fit").onclick = () => {
      this.forget();
      this.zoomBy(0);
    };
    surface.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        const {left, top} = surface.getBoundingClientRect();
        this.zoomBy(ZOOM_STEP ** (-event.deltaY / 200), [
          event.clientX - left,
          event.clientY - top,
        ]);
      },
      {passive: false},
    );
    surface.onpointerdown = (event) => (this.grip = [event.clientX, event.clientY]);
    surface.onpointermove = (event) => this.drag(event);
    new ResizeObserver(onChange).observe(surface);
  }

  forget() {
    this.low = this.high = null;
  }

  // The bounds grow in half metres and never shrink, or the plan would swim.
  include(points) {
    for (const point of points) {
      this.low = [0, 1].map((n) =>
        Math.min(this.low?.[n] ?? Infinity, Math.floor(2 * point[n]) / 2),
      );
      this.high = [0, 1].map((n) =>
        Math.max(this.high?.[n] ?? -Infinity, Math.ceil(2 * point[n]) / 2),
      );
    }
  }

  // Returns a text that changes whenever the mapping does.
  settle() {
    const {width, height} = this.surface.getBoundingClientRect();
    const low = this.low ?? [0, 0];
    const high = this.high ?? low;
    this.size = [width, height];
    const scales = [0, 1].map(
      (n) => Math.max(this.size[n] - 2 * MARGIN_PX, 1) / Math.max(high[n] - low[n], LEAST_SPAN_M),
    );
    this.scale = this.zoom * Math.min(...scales);
    if (this.zoom === 1) this.centre = [0, 1].map((n) => (low[n] + high[n]) / 2);
    return `${this.size} ${this.centre} ${this.scale}`;
  }

  pixel([x, y]) {
    return [
      this.size[0] / 2 + (x - this.centre[0]) * this.scale,
      this.size[1] / 2 - (y - this.centre[1]) * this.scale,
    ].map((value) => Math.round(10 * value) / 10);
  }

  place([across, down]) {
    return [
      this.centre[0] + (across - this.size[0] / 2) / this.scale,
      this.centre[1] - (down - this.size[1] / 2) / this.scale,
    ];
  }

  zoomBy(factor, about = null) {
    if (!this.centre) return;
    const held = about ? this.place(about) : this.centre;
    const before = this.zoom;
    this.zoom = Math.min(Math.max(before * factor, 1), MOST_ZOOM);
    this.centre = held.map((x, n) => x + ((this.centre[n] - x) * before) / this.zoom);
    this.surface.classList.toggle("zoomed", this.zoom > 1);
    this.onChange();
  }

  drag({buttons, isPrimary, clientX, clientY}) {
    if (!(buttons && isPrimary && this.grip && this.zoom > 1)) return;
    const [across, down] = this.grip;
    this.grip = [clientX, clientY];
    this.centre = this.place([
      this.size[0] / 2 + across - clientX,
      this.size[1] / 2 + down - clientY,
    ]);
    this.onChange();
  }
}
