// The card that leads through a calibration, and the arrays' views until there is a plan.

import {bar, element, fill, html, list, sentence, set, svg, write} from "./dom.js";

const STAGES = ["origin", "x", "floor", "walk", "done"];
const PLAY_FIRST = "First press Play below, or start another tag.";
const BUZZ_MS = 300; // at each new prompt, for a user who has stepped aside

export class Walk {
  constructor() {
    this.stage = this.mark = null;
    element("mark").onclick = () => (this.mark = this.stage);
  }

  show({walk, hears, ownTag, isReplay}, isFresh) {
    element("walk-card").hidden = !walk;
    document.body.dataset.stage = walk?.stage ?? "";
    if (ownTag && this.stage && walk?.stage !== this.stage) navigator.vibrate?.(BUZZ_MS);
    this.stage = walk?.stage;
    // A wish to mark is repeated until the walk has taken it up, so a lost message loses nothing.
    if (this.mark !== this.stage || !walk?.isHeld) this.mark = null;
    this.showViews(walk?.views ?? []);
    if (!walk) return;

    const {verdict, waitS} = walk;
    const reached = STAGES.indexOf(walk.stage);
    const button = element("mark");
    [...element("stages").children].forEach((item, n) => {
      item.className = n < reached ? "good" : n === reached && verdict ? verdict.grade : "";
      set(item, {"aria-current": n === reached ? "step" : "false"});
    });
    element("prompt").className = verdict?.grade ?? "";
    write(element("prompt"), sentence(verdict?.text ?? walk.prompt));
    const isSilent = reached === 0 && !ownTag && !isReplay && ![...hears.values()].flat().length;
    write(element("advice"), isSilent ? PLAY_FIRST : sentence(walk.advice));
    button.hidden = reached > 2;
    button.disabled = !isFresh || !walk.isHeld || Boolean(this.mark);
    write(
      button,
      walk.isHeld
        ? "It lies there: mark the spot"
        : waitS > 0
          ? `Step aside: ${Math.ceil(waitS)}`
          : "Listening",
    );
    list(
      element("needs"),
      walk.needs,
      ({name}) => name,
      ({name}) =>
        html("li", "", html("p", "", html("span", "", name), html("span", "faint")), bar()),
      (row, {have, wanted, unit}) => {
        row.className = have >= wanted ? "good" : "";
        write(
          row.firstChild.lastChild,
          have >= wanted ? "enough" : `${Math.floor(have)} of ${wanted}${unit}`,
        );
        fill(row, have / wanted);
      },
    );
    list(
      element("outcome"),
      verdict?.notes ?? [],
      (note) => note,
      (note) => html("li", "", note),
    );
  }

  // Each disc is all that an array can see, with its axis in the middle.
  showViews(views) {
    const make = ([name]) =>
      html(
        "figure",
        "",
        svg(
          "svg",
          {viewBox: "-1.05 -1.05 2.1 2.1"},
          svg("circle", {class: "rim", r: 1}),
          svg("path"),
        ),
        html("figcaption", "", `as ${name} hears it`),
      );
    list(
      element("views"),
      views,
      ([name]) => name,
      make,
      (figure, [, points]) =>
        set(figure.querySelector("path"), {d: points.map(([x, y]) => `M${-x} ${-y}h0`).join("")}),
    );
  }
}
