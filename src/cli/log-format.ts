import type { AccessRecord, Level } from "../core/platform/log.ts";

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
  access(time: string, record: AccessRecord): string;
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
