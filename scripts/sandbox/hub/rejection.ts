/** Thrown by a route to answer as the Hub does when it says no. */
export class Rejection extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly code?: string,
  ) {
    super(message);
  }
}

/** A rejection that no correct client earns. It is listed in `hub.violations`. */
export class Violation extends Rejection {
  constructor(message: string) {
    super(400, message);
  }
}
