// One Express app under test, in a process of its own. Each variant imports only what it uses.
import { createHash, createHmac, createSecretKey } from 'node:crypto'
import express from 'express'
import { AUDIENCE as audience, ISSUER as issuer, PUBLIC_ORIGIN } from '../fixtures.js'

const { variant, jwksUri, publicKeys, secret, driver, where } = JSON.parse(process.argv[2])
const algorithms = Object.keys(publicKeys ?? {})

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const tokenOf = (req) => req.headers.authorization.slice('Bearer '.length)
const openStore = async (options) =>
  (await (await import('../../test/support/open-store.js')).openStore(driver, where, options)).store

/** What sallyport does to Express's objects before Node 24, to show how much of its rate comes from that. */
function changeLayout(object, name) {
  const value = object[name]
  delete object[name]
  object[name] = value
}

async function ourGate(options) {
  const [{ jwks }, { bearerAuth }] = await Promise.all([import('sallyport'), import('sallyport/express')])
  return bearerAuth({ issuer, audience, algorithms, keys: jwks(jwksUri), ...options })
}

const VARIANTS = {
  'no auth': () => [],
  sallyport: () => ourGate(),
  async 'sallyport, revocations on Redis'() {
    const { createRevocations } = await import('sallyport')
    return ourGate({ revocations: createRevocations(await openStore()) })
  },
  async 'sallyport, replay check on'() {
    const [{ dpop }, { memoryStore }] = await Promise.all([
      import('sallyport/binding'),
      import('sallyport/stores'),
    ])
    return ourGate({ binding: dpop({ origin: PUBLIC_ORIGIN, store: memoryStore({ capacity: 1_000_000 }) }) })
  },
  async 'express-jwt with jwks-rsa'() {
    const [{ expressjwt }, { expressJwtSecret }] = await Promise.all([
      import('express-jwt'),
      import('jwks-rsa'),
    ])
    return expressjwt({ issuer, audience, algorithms, secret: expressJwtSecret({ jwksUri, cache: true }) })
  },
  async 'express-oauth2-jwt-bearer'() {
    const { auth } = await import('express-oauth2-jwt-bearer')
    return auth({ issuer, audience, jwksUri, tokenSigningAlg: algorithms[0] })
  },
  async 'hand-wired fast-jwt, cache on'() {
    const { createVerifier } = await import('fast-jwt')
    const verify = createVerifier({
      key: publicKeys[algorithms[0]],
      algorithms,
      allowedIss: issuer,
      allowedAud: audience,
      cache: true,
    })
    return (req, _res, next) => {
      req.auth = verify(tokenOf(req))
      next()
    }
  },
  async 'fast-jwt with our layout change'() {
    const middleware = await VARIANTS['hand-wired fast-jwt, cache on']()
    return (req, res, next) => {
      changeLayout(req, 'next')
      middleware(req, res, next)
    }
  },
  async 'hand-wired jose'() {
    const { importSPKI, jwtVerify } = await import('jose')
    const key = await importSPKI(publicKeys[algorithms[0]], algorithms[0])
    return async (req, _res, next) => {
      req.auth = await jwtVerify(tokenOf(req), key, { issuer, audience, algorithms })
      next()
    }
  },

  async 'sallyport receiver'() {
    const [{ webhook }, { disruptive }] = await Promise.all([
      import('sallyport/express'),
      import('sallyport/webhooks'),
    ])
    const store = driver && (await openStore({ max: 16 }))
    return webhook({ scheme: disruptive({ secret }), store, async handler() {} })
  },
  // This is no product. It is the least that Express, one HMAC, one hash and one parse cost.
  'bare checks'() {
    const key = createSecretKey(Buffer.from(secret))
    return (req, res) => {
      const [header, claims, signature] = req.headers['x-dt-signature'].split('.')
      const signed = createHmac('sha256', key).update(`${header}.${claims}`).digest('base64url') === signature
      const chunks = []
      req
        .on('data', (chunk) => chunks.push(chunk))
        .on('end', () => {
          const body = Buffer.concat(chunks)
          const matches =
            signed && JSON.parse(Buffer.from(claims, 'base64url')).checksum_sha256 === sha256(body)
          res.statusCode = matches && JSON.parse(body).event ? 200 : 401
          res.end()
        })
    }
  },
  'bare checks with our layout change'() {
    const handler = VARIANTS['bare checks']()
    return (req, res) => {
      changeLayout(req, 'next')
      changeLayout(res, 'locals')
      handler(req, res)
    }
  },
  async 'the usual recipe'() {
    const { default: jwt } = await import('jsonwebtoken')
    return [
      express.json({ verify: (req, _res, rawBody) => Object.assign(req, { rawBody }) }),
      (req, res) => {
        const claims = jwt.verify(req.get('x-dt-signature'), secret, { algorithms: ['HS256'] })
        res.sendStatus(claims.checksum_sha256 === sha256(req.rawBody) ? 200 : 401)
      },
    ]
  },
}

// The refusals that the benchmark provokes are no news.
console.warn = () => {}

const server = express()
  .all('/', await VARIANTS[variant](), (_req, res) => res.json({ orders: [] }))
  .use((_error, _req, res, _next) => res.sendStatus(401))
  .listen(0, '127.0.0.1', () => process.send(server.address().port))

// The load keeps its connections open while other entrants take their turns.
server.keepAliveTimeout = 0

// Any message asks for the CPU time so far, in microseconds, over all threads.
process.on('message', () => {
  const { user, system } = process.cpuUsage()
  process.send(user + system)
})

// An orderly exit, so that `node --cpu-prof` writes its profile.
for (const end of ['disconnect', 'SIGTERM']) process.on(end, () => process.exit())
