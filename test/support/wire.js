import { until } from "./waiting.js";

/** `head("GET /", "Host: site.test")`: a request head, in HTTP/1.1 unless the first line names a version. */
export function head(line, ...fields) {
  return [/ HTTP\/\S+$/.test(line) ? line : `${line} HTTP/1.1`, ...fields, "", ""].join("\r\n");
}

/** A connection for exact bytes. Text is Latin-1 both ways, so a character is a byte. */
export class Wire {
  text = "";
  closed = false;
  error;

  constructor(socket) {
    this.socket = socket.setNoDelay(true).unref();
    socket.on("data", (bytes) => (this.text += bytes.toString("latin1")));
    socket.on("error", (error) => (this.error = error));
    for (const event of ["end", "close"]) socket.on(event, () => (this.closed = true));
  }

  /** The status of every response so far. */
  get statuses() {
    return [...this.text.matchAll(/HTTP\/1\.[01] (\d{3}) /g)].map((match) => Number(match[1]));
  }

  /** Everything after the first head. */
  get body() {
    return this.text.slice(this.text.indexOf("\r\n\r\n") + 4);
  }

  send(bytes) {
    this.socket.write(bytes, "latin1");
    return this;
  }

  /** Half-closes. */
  end(bytes = "") {
    this.socket.end(bytes, "latin1");
    return this;
  }

  async sees(wanted) {
    const what = () => `${typeof wanted === "string" ? JSON.stringify(wanted) : wanted}; ${this.#state()}`;
    await until(what, () => {
      if (typeof wanted === "string" ? this.text.includes(wanted) : wanted.test(this.text)) return true;
      if (this.closed) throw new Error(`Closed before ${what()}`);
      return false;
    });
    return this;
  }

  async closes() {
    await until(
      () => `the connection to close; ${this.#state()}`,
      () => this.closed,
    );
    return this;
  }

  #state() {
    return `received ${JSON.stringify(this.text.slice(-600))}${this.error ? `, then ${this.error.message}` : ""}`;
  }
}
