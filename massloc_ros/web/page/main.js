// Joins the parts: takes frames from the link, decides what is still live, and has it all drawn.

import {element, write} from "./dom.js";
import {Link} from "./link.js";
import {showArrays, showFindings, showPositions} from "./panels.js";
import {Phone} from "./phone.js";
import {Plan} from "./plan.js";
import {Walk} from "./walk.js";

const LIVE_S = 0.8; // an older dot is drawn hollow and grey, with its age
const LOST_S = 10; // and then not at all
const FRESH_S = 2.5; // of an older frame, only such dots are shown
const AGEING_MS = 250;
const TROUBLES = {
  connecting: ["Connecting", ""],
  stalled: ["Waiting", "Nothing new is coming. The computer may be overloaded."],
  lost: ["Offline", "The connection is lost, so nothing here is live. Trying again."],
  full: ["Full", "Too many pages are open. Close one; this one keeps trying."],
  refused: ["Expired", "This address is from an earlier run. Scan the code in the terminal again."],
};

let scene = null;
let frame = null;
let drawnAt = 0;
const plan = new Plan(draw);
const phone = new Phone(draw);
const walk = new Walk();
const link = new Link({
  say: () => ({playing: phone.tag, mark: walk.mark}),
  isWanted: () => !document.hidden || Boolean(phone.tag),
  onFrame(next) {
    if (!next.state) return;
    const hasEnded = next.state.walk?.stage === "done" && frame?.state.walk?.stage !== "done";
    [scene, frame] = [next.scene ?? scene, next];
    if (hasEnded && phone.tag) phone.player.stop();
    draw();
  },
});
setInterval(() => Math.abs(Date.now() - drawnAt) > AGEING_MS && draw(), AGEING_MS);
document.addEventListener("visibilitychange", draw);

function draw() {
  drawnAt = Date.now();
  // The clock may be set back, and that must not make a frame young.
  const age = frame ? Math.abs(drawnAt - frame.madeAt) / 1000 : 0;
  const trouble = link.trouble ?? (!frame ? "connecting" : age > FRESH_S ? "stalled" : null);
  showLink(trouble, frame?.state ?? {});
  if (!frame) return;
  const {state} = frame;
  const fresh = trouble ? {findings: null} : state;
  const now = {
    scene,
    dots: state.dots.map((dot) => unpacked(dot, age, trouble)).filter((dot) => dot.age < LOST_S),
    levels: new Map(fresh.levels),
    hears: new Map(fresh.hears),
    lit: fresh.lit,
    offer: trouble ? null : frame.offer,
    ownTag: phone.tag,
    isReplay: state.isReplay,
    walk: state.walk,
  };
  showScene(now);
  plan.draw(now);
  showFindings(fresh.findings);
  showArrays(now);
  showPositions(now);
  phone.show(now);
  walk.show(now, !trouble);
}

// A dot is sent in millimetres, with its age when the frame was made.
function unpacked(dot, frameAge, trouble) {
  const age = dot.ageMs / 1000 + frameAge;
  const [at, covariance] = [dot.at.map((x) => x / 1e3), dot.covariance.map((x) => x / 1e6)];
  return {...dot, at, covariance, age, isLive: !trouble && age < LIVE_S};
}

function showLink(trouble, {walk: guided, isReplay}) {
  // A calibration falls silent while it solves, and its server ends with the verdict.
  const isSolving = guided?.stage === "done" && trouble === "stalled";
  const ending = guided?.verdict ? "Finished" : isSolving ? "Solving" : null;
  const [word, why] = ending
    ? [ending, ""]
    : (TROUBLES[trouble] ?? [isReplay ? "Replay" : "Live", ""]);
  write(element("link"), word);
  element("link").className = `pill ${why ? "error" : ending || trouble ? "" : "good"}`;
  write(element("banner"), why);
  element("banner").hidden = !why;
  element("findings-card").hidden = element("arrays-card").hidden = guided?.stage === "done";
}

function showScene({dots, walk: guided}) {
  write(element("title"), scene.title);
  element("key-robot").hidden = !dots.some(({name}) => typeof name === "string");
  element("key-beacon").hidden = !scene.beacons.length;
  element("no-plan").hidden =
    scene.arrays.some(({at}) => at) || scene.beacons.length || dots.length;
  element("plan-card").classList.toggle("bare", !element("no-plan").hidden && !guided);
  write(
    element("no-plan-text"),
    !guided
      ? "There is no plan until the site is calibrated. See massloc calibrate --help."
      : guided.verdict
        ? "There is no plan."
        : "The plan appears some 10 s into the walk.",
  );
}
