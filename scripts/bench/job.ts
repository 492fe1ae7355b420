/** Every server gets the same job: the files under `root`, or else everything proxied to `upstream`. */
export interface Job {
  readonly folder: string;
  readonly root: string;
  readonly upstream?: number | undefined;
  readonly core?: string;
  /** For Portico and Caddy. */
  readonly http3?: true;
  /** For Portico: more keys of its server. */
  readonly config?: object;
  /** For Portico: where its log goes, in place of a file. */
  readonly output?: string;
}

export interface Launch {
  readonly command: string[];
  readonly output?: string;
  readonly env?: NodeJS.ProcessEnv;
  /** Default: both. */
  readonly ports?: number[];
}

export interface Place extends Job {
  readonly home: string;
  readonly open: number;
  readonly secure: number;
  /** The certificate with its key. */
  readonly pem: string;
  /** Writes a file in `home`, and gives its path. */
  write(name: string, text: string): string;
}
