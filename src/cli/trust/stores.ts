// The steps that put a root in each trust store, or take it out. Nothing here changes anything.
import paths from "node:path";

export interface Step {
  readonly command: readonly string[];
  readonly asRoot?: boolean;
  /** The step is skipped unless this succeeds. */
  readonly onlyIf?: readonly string[];
}

export interface Store {
  readonly title: string;
  readonly install: readonly Step[];
  readonly uninstall: readonly Step[];
}

export interface RootFile {
  readonly path: string;
  /** SHA-1 in hexadecimal, by which the systems' tools name a certificate. */
  readonly thumbprint: string;
}

export interface Machine {
  readonly platform: string;
  readonly home: string;
  exists(path: string): boolean;
  /** The names in a folder; none if it can't be read. */
  list(folder: string): string[];
}

/** Debian and Alpine, Fedora, Arch, openSUSE. */
const LINUX_ANCHORS = [
  ["/usr/local/share/ca-certificates", "update-ca-certificates"],
  ["/etc/pki/ca-trust/source/anchors", "update-ca-trust", "extract"],
  ["/etc/ca-certificates/trust-source/anchors", "update-ca-trust", "extract"],
  ["/etc/pki/trust/anchors", "update-ca-certificates"],
] as const;
const KEYCHAIN = "/Library/Keychains/System.keychain";

const CHROMIUM_STORES = [".pki/nssdb", ".local/share/pki/nssdb"] as const;
const PACKAGED_CHROMIUM_STORES = [
  "snap/chromium/current/.pki/nssdb",
  "snap/chromium/current/.local/share/pki/nssdb",
  ".var/app/org.chromium.Chromium/.pki/nssdb",
];
const FIREFOX_PROFILES = [
  ".mozilla/firefox",
  ".config/mozilla/firefox",
  "snap/firefox/common/.mozilla/firefox",
  ".var/app/org.mozilla.firefox/.mozilla/firefox",
  "Library/Application Support/Firefox/Profiles",
];

/** Undefined on a system whose store we don't know. */
export function systemStore(machine: Machine, { path, thumbprint }: RootFile): Store | undefined {
  const title = "the system store";
  if (machine.platform === "win32") {
    const certutil = (...args: string[]): string[] => ["certutil", "-user", ...args];
    return {
      title,
      install: [{ command: certutil("-addstore", "Root", path) }],
      uninstall: [
        { command: certutil("-delstore", "Root", thumbprint), onlyIf: certutil("-store", "Root", thumbprint) },
      ],
    };
  }
  const asRoot = (...commands: string[][]): Step[] => commands.map((command) => ({ command, asRoot: true }));
  if (machine.platform === "darwin") {
    return {
      title,
      install: asRoot(["security", "add-trusted-cert", "-d", "-r", "trustRoot", "-p", "ssl", "-k", KEYCHAIN, path]),
      uninstall: asRoot(
        ["security", "remove-trusted-cert", "-d", path],
        ["security", "delete-certificate", "-Z", thumbprint, KEYCHAIN],
      ),
    };
  }
  const [folder, ...refresh] = LINUX_ANCHORS.find(([each]) => machine.exists(each)) ?? [];
  if (folder === undefined) return undefined;
  const anchor = `${folder}/portico-${thumbprint.slice(0, 16)}.crt`;
  // Without --fresh, links to the removed file stay behind.
  const rebuild = refresh.length === 1 ? [...refresh, "--fresh"] : refresh;
  return {
    title,
    install: asRoot(["install", "-m", "644", path, anchor], refresh),
    uninstall: asRoot(["rm", "-f", anchor], rebuild),
  };
}

/** On Windows every browser reads the system store, and `certutil` is another program. */
export function nssStores(machine: Machine, root: RootFile): Store[] {
  if (machine.platform === "win32") return [];
  const inHome = (place: string): string => paths.posix.join(machine.home, place);
  const hasDatabase = (folder: string): boolean => machine.exists(`${folder}/cert9.db`);
  const profiles = FIREFOX_PROFILES.map(inHome).flatMap((folder) =>
    machine.list(folder).map((name) => `${folder}/${name}`),
  );
  const places = [...CHROMIUM_STORES, ...PACKAGED_CHROMIUM_STORES].map(inHome);
  const stores = [...places, ...profiles].filter(hasDatabase).map((folder) => nssStore(folder, root));
  if (machine.platform === "darwin" || CHROMIUM_STORES.map(inHome).some(hasDatabase)) return stores;
  // A Chromium that has never run has no database yet, and takes the one that it finds here.
  const folder = inHome(CHROMIUM_STORES[0]);
  const { title, install } = nssStore(folder, root);
  const create = [
    { command: ["mkdir", "-p", "-m", "700", folder] },
    { command: ["certutil", "-d", `sql:${folder}`, "-N", "--empty-password"] },
  ];
  return [{ title, install: [...create, ...install], uninstall: [] }, ...stores];
}

function nssStore(folder: string, { path, thumbprint }: RootFile): Store {
  const certutil = (...args: string[]): string[] => [
    ...["certutil", "-d", `sql:${folder}`, ...args],
    ...["-n", `Portico ${thumbprint.slice(0, 16)}`],
  ];
  return {
    title: `the NSS store ${folder}`,
    install: [{ command: certutil("-A", "-t", "C,,", "-i", path) }],
    uninstall: [{ command: certutil("-D"), onlyIf: certutil("-L") }],
  };
}
