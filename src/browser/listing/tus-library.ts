// Served as /_portico/tus.js, which a page loads with its first upload.
export { Upload } from "tus-js-client";
