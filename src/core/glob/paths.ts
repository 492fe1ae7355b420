// Inside the walker every path is absolute and separated by "/"; on Windows it begins "C:/" or "//host/share/".

export function withSlash(folder: string): string {
  return folder.endsWith("/") ? folder : `${folder}/`;
}

/** A root keeps its slash. */
export function withoutSlash(path: string): string {
  return /^(?:[a-z]:)?\/$/i.test(path) || !path.endsWith("/") ? path : path.slice(0, -1);
}

export function namesOf(path: string): string[] {
  return path.split("/").filter(Boolean);
}

export function rootOf(path: string, windows: boolean): string {
  return (windows && /^(?:[a-z]:\/|\/\/[^/]+\/[^/]+\/)/i.exec(withSlash(path))?.[0]) || "/";
}

/** Takes and gives a folder with its final slash. The root is its own parent. */
export function parentOf(folder: string, windows: boolean): string {
  return folder === rootOf(folder, windows) ? folder : folder.slice(0, folder.lastIndexOf("/", folder.length - 2) + 1);
}

/** "" for the folder itself. A path on another drive stays absolute. */
export function relativePath(from: string, to: string, windows: boolean): string {
  if (rootOf(from, windows).toLowerCase() !== rootOf(to, windows).toLowerCase()) return to;
  const [origin, target] = [namesOf(from), namesOf(to)];
  let shared = 0;
  while (shared < origin.length && origin[shared] === target[shared]) shared++;
  return [...origin.slice(shared).map(() => ".."), ...target.slice(shared)].join("/");
}
