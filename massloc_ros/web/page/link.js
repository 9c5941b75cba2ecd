// The connection. The page asks for each frame, so it knows how old one can be.

const SILENT_MS = 4000; // with no answer, after which the connection is given up
const RETRY_MS = 1000;
const FULL = 1013; // the server's closing code

export class Link {
  // `say` gives the next message, and `isWanted` whether to stay connected.
  constructor({say, isWanted, onFrame}) {
    Object.assign(this, {say, isWanted, onFrame, socket: null, trouble: "connecting", askedAt: 0});
    setInterval(() => this.tend(), RETRY_MS);
    document.addEventListener("visibilitychange", () => this.tend());
    this.tend();
  }

  tend() {
    const isSilent = Math.abs(Date.now() - this.askedAt) > SILENT_MS;
    if (this.socket && (isSilent || !this.isWanted())) this.drop(isSilent ? "lost" : "connecting");
    if (this.socket || !this.isWanted()) return;
    this.askedAt = Date.now();
    this.socket = new WebSocket(new URL("live", location.href).href.replace(/^http/, "ws"));
    this.socket.onopen = () => this.ask();
    this.socket.onmessage = ({data}) => this.receive(JSON.parse(data));
    this.socket.onclose = ({code}) => (code === FULL ? this.drop("full") : this.findCause());
  }

  ask() {
    this.askedAt = Date.now();
    this.socket.send(JSON.stringify(this.say()));
  }

  receive(frame) {
    this.trouble = null;
    // The server gives the frame's age at the moment when our question reached it.
    this.onFrame({...frame, madeAt: this.askedAt - 1000 * frame.age});
    this.ask();
  }

  drop(trouble) {
    Object.assign(this.socket, {onopen: null, onmessage: null, onclose: null}).close();
    Object.assign(this, {socket: null, trouble});
  }

  // A WebSocket does not tell why it was refused.
  async findCause() {
    this.drop(this.trouble === "refused" ? "refused" : "lost");
    const answer = await fetch("icon.svg").catch(() => null);
    if (this.trouble) this.trouble = answer?.status === 403 ? "refused" : "lost";
  }
}
