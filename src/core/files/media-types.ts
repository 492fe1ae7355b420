import mime from "mime";
import { charsetOf, isText } from "./sniffing.ts";

/** Where the registry's answer keeps a browser from showing the file. */
const OVERRIDES: ReadonlyMap<string, string> = new Map([
  ["mp4", "video/mp4"],
  ["m4v", "video/mp4"],
  ["flac", "audio/flac"],
]);
const TEXT = /^text\/|^application\/(?:json|toml|x-sh|x-subrip)$/;
/** Extensions of source code that the registry gives to something else. */
const ALSO_SOURCE = /\.(?:m?ts|rs)$/i;

export interface MediaType {
  /** The value of Content-Type. */
  readonly type: string;
  /** The content coding that the file is stored in. */
  readonly coding?: "gzip";
}

export function registeredTypeOf(name: string): string | undefined {
  const dot = name.lastIndexOf(".");
  const extension = dot === -1 ? "" : name.slice(dot + 1).toLowerCase();
  return OVERRIDES.get(extension) ?? mime.getType(extension) ?? undefined;
}

export function isTextType(type: string): boolean {
  return TEXT.test(type);
}

/** Whether only a file's bytes can tell text from something else. */
export function isAmbiguous(name: string): boolean {
  return ALSO_SOURCE.test(name) || registeredTypeOf(name) === undefined;
}

/** Whether `mediaTypeOf` looks at the bytes of such a file. */
export function needsSniffing(name: string): boolean {
  return isAmbiguous(name) || isTextType(registeredTypeOf(name) ?? "") || /\.svgz$/i.test(name);
}

/** `start` holds the file's first bytes, or with `whole` all of them. Nothing is ever sniffed into a type that can run. */
export function mediaTypeOf(name: string, start: Uint8Array, whole: boolean): MediaType {
  const registered = registeredTypeOf(name) ?? "application/octet-stream";
  if (/\.svgz$/i.test(name) && start[0] === 0x1f && start[1] === 0x8b) return { type: registered, coding: "gzip" };
  const type = isAmbiguous(name) && isText(start) ? "text/plain" : registered;
  const charset = isTextType(type) ? charsetOf(type, start, whole) : undefined;
  return { type: charset === undefined ? type : `${type}; charset=${charset}` };
}
