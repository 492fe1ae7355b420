import type { AppSettings } from "./handlers.ts";
import { describeTarget } from "./handlers.ts";
import type { Access } from "./routes.ts";

/** One entry of `forward_ports`. */
export interface ForwardedPort {
  /** For people and metrics: "port 2222" or "port 51820/udp". */
  readonly name: string;
  readonly port: number;
  readonly protocol: "tcp" | "udp";
  /** Its addresses are of the kind `tls`, which stands for bytes that are passed on unread. */
  readonly app: AppSettings;
  /** `allow_ip` */
  readonly access: Access | undefined;
}

export function forwardedAt(all: readonly ForwardedPort[], protocol: string, port: number): ForwardedPort | undefined {
  return all.find((each) => each.port === port && each.protocol === protocol);
}

export function describeForwarding({ to }: AppSettings): string {
  return to.map((target) => describeTarget(target).replace("tls://", "")).join(", ");
}
