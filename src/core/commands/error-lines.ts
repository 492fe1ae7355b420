const MAX_LINE = 2000;
/** One run of a command may log this many lines. */
const MAX_LINES = 1000;

/** Cuts a command's standard error into a bounded number of log lines. */
export class ErrorLines {
  private readonly emit: (line: string) => void;
  private readonly decoder = new TextDecoder();
  private partial = "";
  private count = 0;
  private ended = false;

  constructor(emit: (line: string) => void) {
    this.emit = emit;
  }

  add(bytes: Uint8Array): void {
    if (this.count > MAX_LINES) return;
    const lines = (this.partial + this.decoder.decode(bytes, { stream: true })).split(/[\r\n]/);
    this.partial = lines.pop() ?? "";
    for (const line of lines) this.put(line);
    if (this.ended || this.partial.length > MAX_LINE) this.flush();
  }

  /** Standard error can trail the exit; what comes later is logged at once. */
  end(): void {
    this.ended = true;
    this.flush();
  }

  private flush(): void {
    this.put(this.partial);
    this.partial = "";
  }

  private put(line: string): void {
    if (line === "" || this.count > MAX_LINES) return;
    this.emit(
      ++this.count > MAX_LINES ? `(standard error past ${MAX_LINES} lines is not logged)` : line.slice(0, MAX_LINE),
    );
  }
}
