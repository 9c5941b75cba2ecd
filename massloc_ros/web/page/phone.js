// The card that makes this device a tag. TagPlayer is shared with the page that is written as a file.

import {element, write} from "./dom.js";
import {metres} from "./panels.js";

const CARE =
  "Children and animals may hear this even if you do not. Start at a low volume, " +
  "use no headphones, and turn Bluetooth off.";
const NO_ID = "Every id of the site is in use. Add one under tags in the site file.";
const REPLAY = "The arrays are simulated or replayed, so they cannot hear this device.";

export class Phone {
  constructor(onChange) {
    this.player = new TagPlayer(onChange);
    element("play").onclick = () => (this.tag ? this.player.stop() : this.start(this.offer));
    element("side").onchange = () => this.tag && this.start(this.tag);
  }

  get tag() {
    return this.player.tag;
  }

  start(tag) {
    this.player.start(this.settings, tag, Number(element("side").value));
  }

  show({scene, offer, dots, hears, isReplay, walk}) {
    Object.assign(this, {settings: scene.player, offer});
    const {tag, player} = this;
    const button = element("play");
    element("phone-card").hidden = !tag && (!scene.player || Boolean(walk?.verdict));
    button.disabled = !tag && !offer;
    button.classList.toggle("on", Boolean(tag));
    write(button, tag ? `Stop tag ${tag}` : offer ? `Play tag ${offer}` : "No id to offer");
    write(
      element("own"),
      tag ? `${player.status} ${whereabouts(tag, dots, hears)}` : player.problem,
    );
    const isFull = !offer && hears.size;
    write(element("phone-note"), isReplay ? REPLAY : tag ? player.screen : isFull ? NO_ID : CARE);
  }
}

function whereabouts(tag, dots, hears) {
  const dot = dots.find(({name, isLive}) => name === tag && isLive);
  if (dot) return `You are at x ${metres(dot.at[0])}, y ${metres(dot.at[1])} m.`;
  const arrays = [...hears].filter(([, heard]) => heard.some(([id]) => id === tag));
  if (arrays.length) return `Heard by ${arrays.map(([name]) => name).join(", ")}.`;
  return hears.size ? "No array hears it yet. Raise the volume, or try the other speaker." : "";
}
