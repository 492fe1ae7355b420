import { SaxesParser } from "saxes";
import { BodyReader } from "../../http/body-reader.ts";
import type { Exchange } from "../../http/exchange.ts";
import { reasonFor } from "../../http/status.ts";
import { decodeText } from "../../text/decode.ts";
import { Refusal } from "../refusal.ts";

export const DAV = "DAV:";
export const XML_TYPE = "application/xml; charset=utf-8";
export const XML_START = '<?xml version="1.0" encoding="utf-8"?>\n';
const MAX_BODY_BYTES = 128 * 1024;
const MAX_DEPTH = 32;
const MAX_ELEMENTS = 1000;
const XML_NAMESPACE = "http://www.w3.org/XML/1998/namespace";

export interface XmlName {
  readonly namespace: string;
  readonly name: string;
}

export interface XmlElement extends XmlName {
  readonly attributes: readonly (XmlName & { readonly value: string })[];
  readonly children: (XmlElement | string)[];
}

/** XML can't hold most control characters, even escaped. */
export function xmlText(text: string): string {
  return text
    .replace(/[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, "\ufffd")
    .replace(/[&<>"\t\n\r]/g, (each) => ESCAPES[each] ?? `&#${each.charCodeAt(0)};`);
}

const ESCAPES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

export function idOf({ namespace, name }: XmlName): string {
  return `{${namespace}}${name}`;
}

export function nameOfId(id: string): XmlName {
  const end = id.lastIndexOf("}");
  return { namespace: id.slice(1, end), name: id.slice(end + 1) };
}

export function elementsIn(element: XmlElement | undefined): XmlElement[] {
  return element?.children.filter((child) => typeof child !== "string") ?? [];
}

export function davChild(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return elementsIn(element).find((child) => child.namespace === DAV && child.name === name);
}

/** An element of our own, in a document that binds `D`. `content` is XML. */
export function dav(name: string, content = ""): string {
  return content === "" ? `<D:${name}/>` : `<D:${name}>${content}</D:${name}>`;
}

export function davDocument(name: string, content: string): string {
  return `${XML_START}<D:${name} xmlns:D="DAV:">${content}</D:${name}>\n`;
}

/** For a document that binds `D`. Every other name declares its own namespace, so the result can stand anywhere in it. */
export function serialize(element: XmlName & Partial<XmlElement>): string {
  const { namespace, name, attributes = [], children = [] } = element;
  const written = attributes.map((each, at) => {
    const value = `${each.name}="${xmlText(each.value)}"`;
    if (each.namespace === "") return ` ${value}`;
    return each.namespace === XML_NAMESPACE
      ? ` xml:${value}`
      : ` xmlns:a${at}="${xmlText(each.namespace)}" a${at}:${value}`;
  });
  const tag = namespace === DAV ? `D:${name}` : name;
  const start = `<${tag}${namespace === DAV ? "" : ` xmlns="${xmlText(namespace)}"`}${written.join("")}`;
  const content = children.map((child) => (typeof child === "string" ? xmlText(child) : serialize(child))).join("");
  return content === "" ? `${start}/>` : `${start}>${content}</${tag}>`;
}

function malformed(why: string): Refusal {
  return new Refusal(400, `The request's XML can't be used: ${why}`);
}

/** Throws `Refusal`. A document type is refused, so there are no entities to expand. */
export function parseXml(text: string): XmlElement {
  const top: XmlElement = { namespace: "", name: "", attributes: [], children: [] };
  const open = [top];
  const parser = new SaxesParser({ xmlns: true });
  let count = 0;
  const addText = (content: string): void => void open.at(-1)?.children.push(content);
  parser.on("error", (error) => {
    throw malformed(error.message);
  });
  parser.on("doctype", () => {
    throw malformed("it has a document type.");
  });
  parser.on("opentag", ({ uri, local, attributes }) => {
    if (open.length > MAX_DEPTH || ++count > MAX_ELEMENTS) throw malformed("it is too deep or too long.");
    const kept = Object.values(attributes).filter(({ name, prefix }) => name !== "xmlns" && prefix !== "xmlns");
    const named = kept.map((each) => ({ namespace: each.uri, name: each.local, value: each.value }));
    const element: XmlElement = { namespace: uri, name: local, attributes: named, children: [] };
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on("closetag", () => open.pop());
  parser.on("text", addText);
  parser.on("cdata", addText);
  parser.write(text).close();
  return elementsIn(top)[0] as XmlElement;
}

/** The request's body, whose top element must be the DAV one of this name. Undefined if it is empty. */
export async function readXml(exchange: Exchange, name: string): Promise<XmlElement | undefined> {
  const bytes = await new BodyReader(exchange).readAll(MAX_BODY_BYTES);
  if (bytes === undefined) throw new Refusal(413, `The request's XML may have at most ${MAX_BODY_BYTES} bytes.`);
  const { text } = decodeText(bytes);
  if (text.trim() === "") return undefined;
  const top = parseXml(text.trimStart());
  if (top.namespace !== DAV || top.name !== name) throw malformed(`its top element must be DAV:${name}.`);
  return top;
}

/** One resource's part of a 207. `groups` holds properties as XML, by their status. */
export function responseXml(href: string, groups: ReadonlyMap<number, readonly string[]>): string {
  const parts = [...groups]
    .filter(
      ([status, properties]) => properties.length > 0 || (status === 200 && [...groups.values()].flat().length === 0),
    )
    .map(([status, properties]) =>
      dav("propstat", dav("prop", properties.join("")) + dav("status", `HTTP/1.1 ${status} ${reasonFor(status)}`)),
    );
  return `${dav("response", dav("href", xmlText(href)) + parts.join(""))}\n`;
}
