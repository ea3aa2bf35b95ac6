export type JsonObject = Record<string, unknown>

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** A member of the object itself: `constructor` and its like are absent. */
export function own(object: Readonly<JsonObject>, name: string): unknown {
  return Object.hasOwn(object, name) ? object[name] : undefined
}

/** Returns `undefined` for bad JSON. The parser's error is dropped, because it quotes the input. */
export function parseJson(text: string | undefined): unknown {
  if (text === undefined) return undefined
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** Deeper than any real document, and shallow enough for code that recurses. */
export const MAX_JSON_DEPTH = 64

/** Calls `visit` on every object and array. Stops, and returns false, past `MAX_JSON_DEPTH`. */
export function walkJson(value: unknown, visit?: (node: object) => unknown, depth = 1): boolean {
  if (typeof value !== 'object' || value === null) return true
  if (depth > MAX_JSON_DEPTH) return false
  if (Array.isArray(value)) {
    for (const child of value)
      if (typeof child === 'object' && !walkJson(child, visit, depth + 1)) return false
  } else {
    for (const name in value) {
      const child = (value as JsonObject)[name]
      if (typeof child === 'object' && !walkJson(child, visit, depth + 1)) return false
    }
  }
  visit?.(value)
  return true
}
