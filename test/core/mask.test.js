import assert from "node:assert/strict";
import { test } from "node:test";
import { maskSecrets } from "../../src/core/text/mask.ts";

test("masks secrets in a query, also within a URL that is a value", () => {
  for (const [url, masked] of [
    ["/a?token=x&page=2&api_key=y", "/a?token=***&page=2&api_key=***"],
    ["/a?X-Plex-Token=x&ApiKey=y&code=z", "/a?X-Plex-Token=***&ApiKey=***&code=***"],
    ["/a?X-Amz-Signature=x&password=a;b", "/a?X-Amz-Signature=***&password=***"],
    ["/a?rd=%2Fb%3Faccess_token%3Dx%26page%3D2", "/a?rd=%2Fb%3Faccess_token%3D***%26page%3D2"],
  ])
    assert.equal(maskSecrets(url), masked);
});

test("leaves other parameters, and paths, as they are", () => {
  for (const url of ["/token=x", "/a?author=ann&keyword=b&zipcode=1", "/a?token="]) assert.equal(maskSecrets(url), url);
});
