/** Remembers the values of the texts that were used lately, up to twice a number of texts or of characters. */
export class RecentTexts<Value> {
  private newer = new Map<string, Value>();
  private older = new Map<string, Value>();
  private length = 0;

  constructor(
    private readonly maxCount: number,
    private readonly maxLength: number,
  ) {}

  get(text: string): Value | undefined {
    const found = this.newer.get(text);
    if (found !== undefined) return found;
    const old = this.older.get(text);
    if (old !== undefined) this.set(text, old);
    return old;
  }

  set(text: string, value: Value): void {
    if (text.length > this.maxLength) return;
    if (!this.newer.has(text)) this.length += text.length;
    if (this.length > this.maxLength || this.newer.size >= this.maxCount)
      [this.older, this.newer, this.length] = [this.newer, new Map(), text.length];
    this.newer.set(text, value);
  }
}
