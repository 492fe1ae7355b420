/** A file to upload, or with no file an empty folder. `folders` lead to it from the page's folder. */
export interface Picked {
  readonly folders: readonly string[];
  readonly file: File | undefined;
}

export function pickedIn({ files }: HTMLInputElement): Picked[] {
  return [...(files ?? [])].map((file) => ({ folders: file.webkitRelativePath.split("/").slice(0, -1), file }));
}

/** The items are valid only during the event, so they are all taken before the first wait. */
export async function droppedIn({ items }: DataTransfer): Promise<Picked[]> {
  const reads = [...items].map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? readEntry(entry, []) : file === null ? [] : [{ folders: [], file }];
  });
  return (await Promise.all(reads)).flat();
}

async function readEntry(entry: FileSystemEntry, folders: readonly string[]): Promise<Picked[]> {
  if (entry.isFile)
    return [
      { folders, file: await new Promise((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject)) },
    ];
  const inner = [...folders, entry.name];
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const found: Picked[][] = [];
  // Each call gives only some of the entries.
  const readMore = (): Promise<FileSystemEntry[]> =>
    new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let batch = await readMore(); batch.length > 0; batch = await readMore())
    for (const child of batch) found.push(await readEntry(child, inner));
  return found.length === 0 ? [{ folders: inner, file: undefined }] : found.flat();
}
