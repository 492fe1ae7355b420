// State that must be the same for every worker. The supervisor holds it, or else the one process does.

import { BanTable } from "../abuse/ban-table.ts";
import { RateTable } from "../abuse/rate-table.ts";
import type { Remote } from "../net/remote.ts";
import type { Clock } from "../platform/clock.ts";
import { LockTable } from "../writing/lock-table.ts";
import { Turns } from "../writing/turns.ts";

export interface TableCall {
  readonly table: keyof Tables;
  readonly method: string;
  readonly argument: unknown;
}

export type CallTable = (call: TableCall) => Promise<unknown>;

interface Tables {
  readonly locks: LockTable;
  readonly turns: Turns;
  readonly rates: RateTable;
  readonly bans: BanTable;
}

export type SharedTables = { readonly [Name in keyof Tables]: Remote<Tables[Name]> };

/** Makes the tables, and gives the way to call them. */
export function holdTables(clock: Clock): CallTable {
  const tables: Tables = {
    locks: new LockTable(clock),
    turns: new Turns(clock),
    rates: new RateTable(clock),
    bans: new BanTable(clock),
  };
  return async ({ table, method, argument }) => Reflect.get(tables[table], method).call(tables[table], argument);
}

export function reachTables(call: CallTable): SharedTables {
  const remote = <Name extends keyof Tables>(table: Name): SharedTables[Name] =>
    new Proxy({} as SharedTables[Name], {
      get: (_, method) => (argument: unknown) => call({ table, method: String(method), argument }),
    });
  return { locks: remote("locks"), turns: remote("turns"), rates: remote("rates"), bans: remote("bans") };
}
