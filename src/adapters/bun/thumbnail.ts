import type { MakeThumbnail } from "../../core/platform/platform.ts";

export const makeThumbnail: MakeThumbnail = (picture, side, maxPixels) =>
  new Bun.Image(picture, { maxPixels })
    .resize(side, side, { fit: "inside", withoutEnlargement: true, filter: "mitchell" })
    .webp({ quality: 70 })
    .bytes();
