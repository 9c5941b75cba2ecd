// The cards beside the plan: findings, arrays and positions.

import {bar, element, fill, html, list, own, sentence, write} from "./dom.js";

const QUIETEST_DB = -90; // the left end of a level's bar

export function showFindings(findings) {
  const summary = element("all-well");
  const pill = element("trouble");
  const count = findings?.length;
  write(summary, count ? "" : findings ? "All is well." : "No reports are coming in.");
  summary.className = findings ? "good" : "";
  pill.hidden = !count;
  pill.className = `pill ${findings?.[0]?.severity}`;
  write(pill, `${count} ${count === 1 ? "finding" : "findings"}`);
  list(element("findings"), findings ?? [], JSON.stringify, ({severity, cause, symptom, remedy}) =>
    html(
      "li",
      severity,
      html("b", "", sentence(symptom)),
      sentence(remedy),
      html("code", "", cause),
    ),
  );
}

export function showArrays({scene, levels, hears, lit}) {
  const make = ({name}) => {
    const row = html(
      "li",
      "",
      html("span", "name", name),
      bar(),
      html("span", "faint"),
      html("span", "hears"),
    );
    row.dataset.array = name;
    return row;
  };
  list(
    element("arrays"),
    scene.arrays,
    ({name}) => name,
    make,
    (row, {name}) => {
      const [, , level, heard] = row.children;
      const decibels = levels.get(name);
      row.classList.toggle("lit", name === lit);
      fill(row, 1 - (decibels ?? QUIETEST_DB) / QUIETEST_DB);
      write(level, decibels === undefined ? "no sound" : `${decibels.toFixed(0)} dBFS`);
      heard.dataset.empty = hears.has(name) ? "hears no tag" : "does not report";
      list(
        heard,
        hears.get(name) ?? [],
        ([tag]) => tag,
        ([tag]) =>
          own(html("span", "", html("b", "", `${tag}`), " ", html("span", "faint")), tag, scene),
        (chip, [, quality]) => write(chip.lastChild, `${quality} dB`),
      );
    },
  );
}

export function showPositions({scene, dots, ownTag}) {
  element("positions-card").hidden = !dots.length;
  write(element("frame"), `metres, in ${scene.frame}`);
  const make = ({name}) =>
    own(
      html(
        "tr",
        "",
        html("td", "", html("i", "swatch"), html("span")),
        ...[0, 1, 2, 3].map(() => html("td")),
      ),
      name,
      scene,
    );
  list(
    element("positions"),
    dots,
    (dot) => dot.name,
    make,
    (row, dot) => {
      const [name, ...cells] = row.children;
      row.classList.toggle("stale", !dot.isLive);
      write(name.lastChild, dot.name === ownTag ? `${dot.name} (you)` : `${dot.name}`);
      const doubt = dot.isLive ? `${dot.sigma}` : "lost";
      [...dot.at.map(metres), doubt].forEach((text, n) => write(cells[n], text));
    },
  );
}

export const metres = (value) => (Math.round(100 * value) / 100 + 0).toFixed(2);
