/** The file at this path under src/, bundled and minified at build time, as text. */
declare module "embed:*" {
  const text: string;
  export default text;
}
