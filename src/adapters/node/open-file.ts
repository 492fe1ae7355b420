import { Buffer } from "node:buffer";
import fs from "node:fs";
import type { FileInfo, OpenFile } from "../../core/platform/files.ts";

export class DescriptorFile implements OpenFile {
  readonly descriptor: number;
  readonly info: FileInfo;
  /** Each handle and each read under way. A descriptor closed during a read could already be another file's. */
  private readonly users: { count: number };
  private closed = false;

  constructor(descriptor: number, info: FileInfo, users = { count: 0 }) {
    this.descriptor = descriptor;
    this.info = info;
    this.users = users;
    users.count++;
  }

  share(): OpenFile {
    return new DescriptorFile(this.descriptor, this.info, this.users);
  }

  async read(position: number, length: number, into?: Uint8Array): Promise<Uint8Array> {
    if (this.closed) throw new Error("the file is closed");
    const buffer = into !== undefined && into.length >= length ? into : Buffer.allocUnsafeSlow(length);
    let filled = 0;
    this.users.count++;
    try {
      for (let count = -1; count !== 0 && filled < length; filled += count) {
        count = await new Promise<number>((resolve, reject) =>
          fs.read(this.descriptor, buffer, filled, length - filled, position + filled, (error, read) =>
            error ? reject(error) : resolve(read),
          ),
        );
      }
      return buffer.subarray(0, filled);
    } finally {
      this.release();
    }
  }

  close(): void {
    if (!this.closed) this.release();
    this.closed = true;
  }

  private release(): void {
    if (--this.users.count === 0) fs.close(this.descriptor, () => {});
  }
}
