/** Spells out characters that a terminal would obey or hide. */
export function printable(text: string): string {
  return text.replace(
    /[\x00-\x1f\x7f-\xa0\xad\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
