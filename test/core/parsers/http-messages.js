// Generated HTTP/1.1: valid messages with what they mean, and the same with the tricks of request smuggling.
import fc from "fast-check";
import { joined, mutated, noise, oneOf, some } from "./property.js";

const SPICES = ["\r", "\n", "\r\n", "\r\n\r\n", " ", "\t", ":", ";", ",", "0", "+", "-", '"', "\v", "\x85", "\xa0"];
const FRAMING_TRICKS = [
  ...["5", "05", "+5", "5, 5", "5, 6", "0x5", "5.0", "-0", "", "5 5", "99999999999999999999"].map(
    (value) => `Content-Length: ${value}`,
  ),
  ...[
    "chunked",
    "Chunked",
    "chunked,",
    ",chunked",
    "chunked, chunked",
    "gzip, chunked",
    "chunked, gzip",
    "identity",
    "",
    "\tchunked\t",
    "chunked;a",
    '"chunked"',
    "xchunked",
  ].map((value) => `Transfer-Encoding: ${value}`),
  ...[
    "Content-Length : 5",
    " Content-Length: 5",
    "Content_Length: 5",
    "Transfer-Encoding:\r\n chunked",
    "X: a\nContent-Length: 5",
  ],
  ...["Connection: content-length", "Connection: keep-alive", "Connection: close"],
];

const plainField = joined(
  oneOf("Accept", "x-a", "X-Long_Name.1", "TE", "Cookie"),
  oneOf(":", ": ", ":\t"),
  oneOf("", "a", "a, b", "\xe9 ", '"q"'),
  "\r\n",
);
const content = fc.oneof(noise(24), oneOf("hello", "0\r\n\r\n", "GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n"));
const extension = oneOf("", "", ";a", ";a=b", ';a="b;\\""');

const sized = content.map((body) => ({ field: `Content-Length: ${body.length}\r\n`, wire: body, body }));
const chunked = fc
  .tuple(
    fc.array(fc.tuple(content.filter(Boolean), oneOf("", "00"), extension), { maxLength: 3 }),
    extension,
    some(plainField, 2),
  )
  .map(([chunks, last, trailers]) => ({
    field: "Transfer-Encoding: chunked\r\n",
    wire: `${chunks.map(([data, zeros, more]) => `${zeros}${data.length.toString(16)}${more}\r\n${data}\r\n`).join("")}0${last}\r\n${trailers}\r\n`,
    body: chunks.map(([data]) => data).join(""),
  }));

export const chunkedBody = chunked;

function message(start, framing, field) {
  return fc
    .tuple(start, some(field, 2), framing, some(field, 1))
    .map(([[line, name], before, { field, wire, body }, after]) => ({
      text: `${line}\r\n${before}${field}${after}\r\n${wire}`,
      meaning: `${name} ${body}`,
    }));
}

const requestStart = (...versions) =>
  fc
    .tuple(joined(oneOf("GET", "POST", "PUT", "OPTIONS"), " ", oneOf("/", "/a?b=c", "/%41/..")), oneOf(...versions))
    .map(([name, version]) => [`${name} HTTP/${version}\r\nHost: a.test`, name]);
const responseStart = (statuses, ...versions) =>
  fc
    .tuple(
      oneOf("", "HTTP/1.1 103 Hints\r\nLink: a\r\n\r\n"),
      oneOf(...versions),
      oneOf(...statuses),
      oneOf(" OK", " ", ""),
    )
    .map(([interim, version, status, reason]) => [`${interim}HTTP/${version} ${status}${reason}`, status]);

const anyFraming = fc.oneof(sized, chunked, fc.constant({ field: "", wire: "", body: "" }));
const anyField = fc.oneof(
  { arbitrary: plainField, weight: 3 },
  { arbitrary: joined(oneOf(...FRAMING_TRICKS), "\r\n"), weight: 1 },
);
const doubtful = (start) => message(start, anyFraming, anyField).map(({ text }) => text);

export const validRequests = fc.array(message(requestStart("1.1"), anyFraming, plainField), {
  minLength: 1,
  maxLength: 3,
});
export const validResponse = message(responseStart(["200", "404"], "1.1"), fc.oneof(sized, chunked), plainField);

// The last request shows where each parser thinks that those before it end.
export const doubtfulRequests = mutated(some(doubtful(requestStart("1.1", "1.1", "1.0")), 2, 1), SPICES).map(
  (text) => `${text}GET /last HTTP/1.1\r\nHost: a.test\r\n\r\n`,
);
export const doubtfulResponse = mutated(
  doubtful(responseStart(["200", "200", "204", "304"], "1.1", "1.1", "1.0")),
  SPICES,
);
export const doubtfulChunks = mutated(
  chunked.map(({ wire }) => wire),
  SPICES,
);
