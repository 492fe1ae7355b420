/** The 13 headers that Chromium sends for an image, with a cookie of 200 bytes. */
export const BROWSER_HEADERS = [
  'sec-ch-ua-platform: "Linux"',
  "user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0.0.0 Safari/537.36",
  'sec-ch-ua: "Chromium";v="156", "Not;A=Brand";v="24"',
  "sec-ch-ua-mobile: ?0",
  "accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
  "sec-fetch-site: same-origin",
  "sec-fetch-mode: no-cors",
  "sec-fetch-dest: image",
  "referer: https://app.test/photos/2026/",
  "accept-encoding: gzip, deflate, br, zstd",
  "accept-language: en-US,en;q=0.9",
  `cookie: session=${"0123456789abcdef".repeat(12)}`,
  "priority: i",
];
