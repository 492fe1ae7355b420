import { Throttle } from "../auth/throttle.ts";
import type { Certificates } from "../certificates/certificates.ts";
import { Encoder } from "../compression/encoder.ts";
import { Assets } from "../files/assets.ts";
import { FileCache } from "../files/file-cache.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { Child } from "../platform/processes.ts";
import type { WebSocketHandler } from "../websocket/api.ts";
import { Ticker } from "./ticker.ts";

export interface ServerOptions {
  readonly platform: Platform;
  readonly log: Log;
  readonly dataFolder: string;
  /** Other processes listen on the same ports. */
  readonly shared?: boolean;
  /** By canonical path. */
  readonly socketHandlers?: ReadonlyMap<string, WebSocketHandler>;
}

/** What one server of the configuration has open. */
export interface Census {
  connections: number;
  readonly commands: Set<Child>;
}

/** What every site of one running process shares. */
export class Services {
  readonly platform: Platform;
  readonly log: Log;
  readonly certificates: Certificates;
  readonly dataFolder: string;
  readonly socketHandlers: ReadonlyMap<string, WebSocketHandler>;
  readonly encoder: Encoder;
  readonly assets: Assets;
  readonly ticker: Ticker;
  readonly throttle: Throttle;
  readonly fileCache = new FileCache();
  private readonly censuses = new Map<string, Census>();

  constructor({ platform, log, dataFolder, socketHandlers }: ServerOptions, certificates: Certificates) {
    this.socketHandlers = socketHandlers ?? new Map();
    this.encoder = new Encoder(platform.compression);
    this.assets = new Assets(this.encoder, platform.clock.now());
    this.platform = platform;
    this.log = log;
    this.certificates = certificates;
    this.dataFolder = dataFolder;
    this.ticker = new Ticker(platform.clock);
    this.throttle = new Throttle(platform.clock);
  }

  censusOf(server: string): Census {
    const census = this.censuses.get(server) ?? { connections: 0, commands: new Set() };
    this.censuses.set(server, census);
    return census;
  }

  killCommands(): void {
    for (const { commands } of this.censuses.values()) for (const command of commands) command.kill();
  }

  async close(): Promise<void> {
    this.killCommands();
    this.ticker.stop();
    await this.certificates.close();
  }
}
