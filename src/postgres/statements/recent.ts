/** Remembers the values of the texts that were used lately, up to twice a number of characters. */
export class RecentTexts<Value> {
  private newer = new Map<string, Value>();
  private older = new Map<string, Value>();
  private length = 0;

  constructor(private readonly maxLength: number) {}

  get(text: string): Value | undefined {
    const found = this.newer.get(text);
    if (found !== undefined) return found;
    const old = this.older.get(text);
    if (old !== undefined) this.set(text, old);
    return old;
  }

  set(text: string, value: Value): void {
    if (text.length > this.maxLength) return;
    this.length += text.length;
    if (this.length > this.maxLength)
      [this.older, this.newer, this.length] = [this.newer, new Map(), text.length];
    this.newer.set(text, value);
  }
}
