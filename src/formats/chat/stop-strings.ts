/** Passes a reply on piece by piece, and holds back whatever may turn out to be the start of a stop string. */
export class StopStrings {
  private all = '';
  private sent = 0;

  constructor(
    private readonly stops: readonly string[],
    private readonly onText?: (piece: string) => void,
  ) {}

  add(piece: string): void {
    this.all += piece;
    const couldStopAt = (at: number): boolean =>
      this.stops.some((stop) => stop.startsWith(this.all.slice(at, at + stop.length)));
    let end = this.sent;
    while (end < this.all.length && !couldStopAt(end)) end++;
    this.sendUpTo(end);
  }

  /** Gives the whole reply, without its stop string. */
  finish(): string {
    const places = this.stops.map((stop) => this.all.indexOf(stop)).filter((at) => at >= 0);
    this.sendUpTo(Math.min(this.all.length, ...places));
    return this.all.slice(0, this.sent);
  }

  private sendUpTo(end: number): void {
    if (end > this.sent) this.onText?.(this.all.slice(this.sent, end));
    this.sent = end;
  }
}
