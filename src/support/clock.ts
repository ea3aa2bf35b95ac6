/** Epoch milliseconds. */
export type Clock = () => number

/** Looks `Date` up on each call, so that fake timers work whenever they are installed. */
export const systemClock: Clock = () => Date.now()

/** Seconds from `then` to `now`. If the clock was set back, everything counts as old and nothing sticks. */
export function secondsSince(then: number, now: number): number {
  return now >= then - 1000 ? Math.max(now - then, 0) / 1000 : Number.POSITIVE_INFINITY
}

/** For warnings that could flood a log. The function that it gives returns true at most once a minute. */
export function oncePerMinute(now: Clock): () => boolean {
  let allowedAt = Number.NEGATIVE_INFINITY
  return () => {
    if (secondsSince(allowedAt, now()) < 60) return false
    allowedAt = now()
    return true
  }
}
