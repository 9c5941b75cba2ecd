// Plays a tag on this device's loudspeaker, and keeps the screen on meanwhile. Needs tag_sound.js.

const FADE_S = 0.02;  // a sudden start or end would click

class TagPlayer {
  constructor(onChange) {
    this.onChange = onChange;
    this.tag = this.context = this.voice = this.wakeLock = null;
    this.problem = this.screen = "";
    document.addEventListener("visibilitychange", () => this.resume());
  }

  get status() {
    if (!this.context) return this.problem || "Silent.";
    return this.context.state === "running" ?
      `Playing tag ${this.tag} at ${this.context.sampleRate} Hz.` :
      "Waiting for the loudspeaker. If this lasts, press Stop and Play.";
  }

  // On one side only, 0 or 1: two loudspeakers with one code would be two places.
  start(settings, tag, side) {
    this.stop();
    try {
      if (!(Number.isInteger(tag) && tag >= 1 && tag <= settings.maxTag)) {
        throw new Error(`Choose an id from 1 to ${settings.maxTag}.`);
      }
      // Or an iPhone's mute switch silences the page.
      if (navigator.audioSession) navigator.audioSession.type = "playback";
      // No rate is asked for, so the browser takes the device's own and does not resample.
      const context = this.context = new AudioContext({latencyHint: "playback"});
      context.onstatechange = this.onChange;
      const loop = tagLoop(settings, tag, context.sampleRate);
      const buffer = context.createBuffer(1, loop.length, context.sampleRate);
      buffer.copyToChannel(loop, 0);
      const source = new AudioBufferSourceNode(context, {buffer, loop: true});
      const {gain} = source.connect(this.voice = new GainNode(context, {gain: 0}));
      gain.setTargetAtTime(settings.level, context.currentTime, FADE_S);
      this.voice.connect(context.createChannelMerger(2), 0, side).connect(context.destination);
      source.start();
      this.tag = tag;
      this.resume();
      this.onChange();
    } catch (error) {
      this.stop(error.message);
    }
  }

  stop(problem = "") {
    const ending = this.context;
    if (ending) {
      ending.onstatechange = null;
      this.voice?.gain.setTargetAtTime(0, ending.currentTime, FADE_S);
      setTimeout(() => ending.close(), 1000 * 20 * FADE_S);
    }
    this.tag = this.context = this.voice = null;
    this.holdScreen(null);
    this.problem = problem;
    this.screen = "";
    this.onChange();
  }

  // A call may suspend the sound, and the browser drops the wake lock of a page that is hidden.
  async resume() {
    const asking = this.context;
    if (!asking || document.hidden) return;
    asking.resume().catch(this.onChange);
    let lock = null;
    try {
      lock = await navigator.wakeLock.request("screen");
    } catch {
      // There is none over plain HTTP, and a battery saver may refuse it.
    }
    if (this.context !== asking) return lock?.release();
    this.holdScreen(lock);
    this.screen = lock ? "The screen stays on." :
      "This page cannot keep the screen on here. Turn off the phone's automatic lock.";
    this.onChange();
  }

  holdScreen(lock) {
    this.wakeLock?.release();
    this.wakeLock = lock;
  }
}
