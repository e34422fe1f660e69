/** Normalises accents and spaces, so that names that look the same compare as equal. */
export function asRead(name: string): string {
  return name.normalize("NFC").replace(/\s/g, " ");
}

/** Finds the number of a step or artifact by its id, or else by its name. */
export class Names {
  private readonly numbers = new Map<string, number>();

  constructor(tasks: readonly { key: string; name: string }[]) {
    for (const field of ["key", "name"] as const) {
      for (const [number, task] of tasks.entries()) {
        if (this.get(task[field]) === undefined) this.numbers.set(asRead(task[field]), number);
      }
    }
  }

  get(name: string): number | undefined {
    return this.numbers.get(asRead(name));
  }

  keys(): Iterable<string> {
    return this.numbers.keys();
  }
}
