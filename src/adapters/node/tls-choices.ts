// Spelt out, as Deno refuses patterns.

/** What clients are offered in TLS 1.2: ECDHE with AEAD, which is also all that HTTP/2 allows (RFC 9113 section 9.2.2). */
const CIPHERS = ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305"]
  .flatMap((cipher) => [`ECDHE-ECDSA-${cipher}`, `ECDHE-RSA-${cipher}`])
  .join(":");

export const SERVER_TLS = { minVersion: "TLSv1.2", ciphers: CIPHERS } as const;
