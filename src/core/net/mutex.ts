/** Runs tasks one at a time, in the order of their arrival. One that fails does not stop the next. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();
  private tasks = 0;

  get isIdle(): boolean {
    return this.tasks === 0;
  }

  run<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    this.tasks++;
    const result = this.last.then(task).finally(() => this.tasks--);
    this.last = result.catch(() => {});
    return result;
  }
}
