import { base64url } from "jose";
import { ErrorLines } from "../../commands/error-lines.ts";
import { errorText } from "../../errors.ts";
import { AcmeFailure } from "./failure.ts";
import type { OrderContext } from "./order.ts";

/** A command may wait for its record to spread. */
const PRESENT_SECONDS = 900;
const CLEANUP_SECONDS = 60;
/** What is left to a cleanup once Portico is stopping. */
const STOPPING_SECONDS = 1.5;

export interface Proof {
  readonly token: string;
  /** The key authorization. */
  readonly text: string;
}

/** One way to show that a name is ours. */
export interface Solver {
  readonly type: string;
  /** What to look at when the authority is not convinced. */
  readonly advice: string;
  present(proof: Proof): Promise<void>;
  /** Never rejects. */
  cleanUp(proof: Proof): Promise<void>;
}

export function solverFor(context: OrderContext, name: string): Solver {
  const { dnsCommand } = context.settings;
  return dnsCommand === undefined ? overHttp(context) : overDns(context, dnsCommand, name.replace(/^\*\./, ""));
}

/** RFC 8555 section 8.3. */
function overHttp({ store }: OrderContext): Solver {
  return {
    type: "http-01",
    advice: "The name must lead to this machine, and port 80 to ports.open; or use tls.acme.dns_command",
    present: ({ token, text }) => store.saveProof(token, text),
    cleanUp: ({ token }) => store.discardProof(token),
  };
}

/** RFC 8555 section 8.4. */
function overDns(context: OrderContext, command: string, domain: string): Solver {
  const run = async (action: string, { text }: Proof, seconds: number, signal?: AbortSignal): Promise<void> => {
    const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
    const variables = {
      ACME_ACTION: action,
      ACME_DOMAIN: domain,
      ACME_RECORD: `_acme-challenge.${domain}`,
      ACME_VALUE: base64url.encode(new Uint8Array(digest)),
    };
    const failure = await runCommand(context, command, variables, seconds, signal);
    if (failure !== undefined) throw new AcmeFailure(`tls.acme.dns_command failed at ${action} (${failure})`);
  };
  return {
    type: "dns-01",
    advice: "tls.acme.dns_command must not end before the name's DNS servers show the record",
    present: (proof) => run("present", proof, PRESENT_SECONDS, context.signal),
    cleanUp: (proof) =>
      (context.signal.aborted
        ? run("cleanup", proof, STOPPING_SECONDS)
        : run("cleanup", proof, CLEANUP_SECONDS, context.signal)
      ).catch((error: unknown) => context.services.log.message("warn", `${domain}: ${errorText(error)}`)),
  };
}

/** Resolves with why it failed, if it did. */
function runCommand(
  { services, settings }: OrderContext,
  command: string,
  variables: Record<string, string>,
  seconds: number,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  const { processes, clock } = services.platform;
  const errors = new ErrorLines((line) => services.log.message("warn", `tls.acme.dns_command: ${line}`));
  return new Promise((resolve) => {
    signal?.throwIfAborted();
    const started = clock.elapsed();
    const kill = (): void => child.kill();
    const stopTimer = clock.after(seconds * 1000, kill);
    const child = processes.start(
      { command, folder: settings.folder, variables },
      {
        onOutput() {},
        onInputDrain() {},
        onErrorOutput: (bytes) => errors.add(bytes),
        onExit(failure) {
          stopTimer();
          signal?.removeEventListener("abort", kill);
          errors.end();
          resolve(failure && clock.elapsed() - started >= seconds * 1000 ? `it ran past ${seconds} s` : failure);
        },
      },
    );
    child.endInput();
    signal?.addEventListener("abort", kill);
  });
}
