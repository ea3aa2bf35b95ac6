/** What a `WeakMap` offers for keeping one value with each object. */
export interface PerObject<T> {
  get(object: object): T | undefined
  set(object: object, value: T): void
}

/** A subclass adds its fields to whatever its base class's constructor returns. */
class Given {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: this is how a field gets onto another object
    return object
  }
}

/**
 * Keeps each value in a private field of its object. As with a `WeakMap`, other code cannot see, copy or inherit
 * it. A `WeakMap` of short-lived objects burdens the garbage collector, and cost an Express route 5% of its rate.
 */
export function privateField<T>(): PerObject<T> {
  // Newer engines may refuse a private field on a frozen object.
  const ofFrozen = new WeakMap<object, T>()
  return class Field extends Given {
    #value: T | undefined

    static get(object: object): T | undefined {
      return Object(object) === object && #value in object ? object.#value : ofFrozen.get(object)
    }

    static set(object: object, value: T): void {
      if (#value in object) object.#value = value
      else if (Object.isExtensible(object)) new Field(object).#value = value
      else ofFrozen.set(object, value)
    }
  }
}
