import * as v from "valibot";

// The vocabulary of schema.ts. Each schema's `message` says what is wanted, as in "a port number".

export type Warn = (message: string, fix: string) => void;

/** A value that is read as a whole. `parse` gives its normal form or throws `BadValue`. */
export interface Field<Input, Output> extends v.GenericSchema<Input> {
  parse(value: Input, warn: Warn): Output;
}

export function field<Input, Output>(
  input: v.GenericSchema<Input>,
  parse: (value: Input, warn: Warn) => Output,
): Field<Input, Output> {
  return { ...input, parse };
}

export function required<Schema extends v.GenericSchema>(schema: Schema, description: string): Schema {
  return v.pipe(schema, v.description(description)) as v.GenericSchema as Schema;
}

/** Leaving the key out, null and "" all mean the default. */
export function optional<Schema extends v.GenericSchema>(schema: Schema, description: string) {
  return v.optional(required(schema, description));
}

/** An object with fixed keys. */
export function section<const Entries extends v.ObjectEntries>(entries: Entries) {
  return v.strictObject(entries, "an object, in { }");
}

/** An object whose keys the user chooses. */
export function table<Value extends v.GenericSchema>(key: Field<string, string>, value: Value) {
  return v.record(key, value, "an object, in { }");
}

export function list<Item extends v.GenericSchema>(item: Item) {
  return v.array(item, "a list, in [ ]");
}

/** The options must differ in shape: at most one object, one list and one other. */
export function either<const Options extends v.UnionOptions>(options: Options, wanted: string) {
  return v.union(options, wanted);
}
