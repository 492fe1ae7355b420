import type { AccessRecord, Level, LoggedRequest } from "../core/platform/log.ts";
import { maskSecrets } from "../core/text/mask.ts";
import { printable } from "../core/text/printable.ts";

// What could forge a line, or end a field of one.
const UNSAFE_IN_FIELD = /[^\x21\x23-\x5b\x5d-\x7e]/;

function byteEscaped(character: string): string {
  const code = character.charCodeAt(0);
  return code > 0xff ? character : `\\x${code.toString(16).padStart(2, "0")}`;
}

function field(text: string | undefined): string {
  if (!text) return "-";
  return UNSAFE_IN_FIELD.test(text) ? printable(text.replace(new RegExp(UNSAFE_IN_FIELD, "g"), byteEscaped)) : text;
}

function json(value: object): string {
  return `${printable(JSON.stringify(value))}\n`;
}

export interface LogFormat {
  /** `time` is in ISO 8601. */
  access(time: string, record: AccessRecord, request?: LoggedRequest): string;
  message(time: string, level: Level, text: string): string;
}

export const TEXT_FORMAT: LogFormat = {
  access(time, { client, secure, host, method, target, status, bytes, ms, user, note }) {
    const who = `${client || "-"} ${field(user)} ${secure ? "https" : "http"} ${field(host)}`;
    const outcome = `${status === 0 ? "dropped" : status} ${bytes}B ${Math.round(ms)}ms`;
    return `${time} ${who} ${field(method)} ${field(target)} ${outcome}${note === undefined ? "" : ` (${printable(note)})`}\n`;
  },
  message: (time, level, text) => `${time} ${level}: ${printable(text)}\n`,
};

export const JSON_FORMAT: LogFormat = {
  access: (time, record) => json({ time, ...record, ms: Math.round(record.ms * 10) / 10 }),
  message: (time, level, message) => json({ time, level, message }),
};

const MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec";
/** nginx's status for a connection that was closed with no answer, which log readers know. */
const DROPPED = 444;

function apacheTime(time: string): string {
  const month = (Number(time.slice(5, 7)) - 1) * 3;
  return `[${time.slice(8, 10)}/${MONTHS.slice(month, month + 3)}/${time.slice(0, 4)}:${time.slice(11, 19)} +0000]`;
}

function quoted(text: string | undefined): string {
  return `"${
    text
      ? text
          .split(" ")
          .map((word) => word && field(word))
          .join(" ")
      : "-"
  }"`;
}

/** Apache's `vhost_combined`. */
export const COMBINED_FORMAT: LogFormat = {
  access(time, { client, secure, host, method, target, status, bytes, user }, request) {
    const port = /:(\d{1,5})$/.exec(host)?.[1] ?? (secure ? 443 : 80);
    // Readers take the first colon for the port's, so an IPv6 address can't keep its own.
    const site = `${field(request?.host.replaceAll(":", "-"))}:${port}`;
    const line = quoted(request && `${method} ${target} HTTP/${request.version.padEnd(3, ".0")}`);
    const headers = `${quoted(maskSecrets(request?.fields.get("referer") ?? ""))} ${quoted(request?.fields.get("user-agent"))}`;
    // A bracket in a name could pass for the start of the time.
    const name = field(user).replaceAll("[", "\\x5b");
    return `${site} ${client || "-"} - ${name} ${apacheTime(time)} ${line} ${status || DROPPED} ${bytes} ${headers}\n`;
  },
  message: TEXT_FORMAT.message,
};
