interface Subcommand {
  run(args: string[]): Promise<number>;
}

export const SUBCOMMANDS: ReadonlyMap<string, () => Promise<Subcommand>> = new Map([
  ["serve", () => import("./serve.ts")],
  ["check", () => import("./check.ts")],
  ["certificate", () => import("./certificate.ts")],
  ["trust", () => import("./trust.ts")],
  ["init", () => import("./init.ts")],
  ["service", () => import("./service.ts")],
  ["glob", () => import("./glob.ts")],
  ["hash-password", () => import("./hash-password.ts")],
  ["yt_config", () => import("./yt-config.ts")],
]);
