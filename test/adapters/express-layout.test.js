// Before Node 24, the Express adapter deletes and restores one property of the request and of the response.
import express5 from 'express'
import express4 from 'express4'
import { webhook } from 'sallyport/express'
import { createTestSender } from 'sallyport/testing'
import { disruptive } from 'sallyport/webhooks'
import { expect, test } from 'vitest'
import { serve } from '../support/http.js'
import { SECRET as secret } from '../support/tokens.js'

test.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s: a receiver leaves `res.locals` and `req.next` as it found them', async (_, express) => {
  const seen = []
  const look = (req) => seen.push([req.next, req.res.locals])
  const app = express().use(
    (req, _res, next) => look(req) && next(),
    webhook({ scheme: disruptive({ secret }), handler: ({ context }) => void look(context) }),
  )
  const sender = createTestSender({ url: await serve(app), secret })
  expect((await sender.send(sender.event('touch'))).status).toBe(200)
  const [before, after] = seen
  expect(before).toEqual([expect.any(Function), expect.any(Object)])
  for (const at of [0, 1]) expect(after[at]).toBe(before[at])
})
