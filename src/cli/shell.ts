/** One word for cmd.exe or PowerShell. A Windows path can't hold a double quote. */
export function windowsQuote(text: string): string {
  return /^[\w+=:./\\-]+$/.test(text) ? text : `"${text}"`;
}

/** One word for a POSIX shell. */
export function shellQuote(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}
