// What the package costs before the first request: the time to import it, and its size in a bundle.
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { buildSync } from 'esbuild'
import { compare, interleave, median } from './measure.js'

const root = fileURLToPath(new URL('..', import.meta.url))

/** Each sample is a new process, in an app that finds every entrant in node_modules. */
async function importTimes(title, entrants, first = []) {
  mkdirSync(join(root, '.cache'), { recursive: true })
  const cwd = mkdtempSync(join(root, '.cache/app-'))
  writeFileSync(join(cwd, 'package.json'), '{}')
  const imports = (names) => names.map((name) => `await import('${name}');`).join('')
  const timers = entrants.map((names, at) => {
    const program = `${imports(first)} const t = performance.now(); ${imports(names)} const ms = performance.now() - t; console.log(ms)`
    writeFileSync(join(cwd, `${at}.mjs`), program)
    return [
      names.join(' with '),
      () => ({ rate: 1000 / Number(execFileSync(process.execPath, [`${at}.mjs`], { cwd })) }),
    ]
  })
  try {
    const results = await interleave(Object.fromEntries(timers), {
      warmUp: 1,
      rounds: first.length > 0 ? 5 : 31,
    })
    console.log(`\n${title}`)
    for (const [name, samples] of Object.entries(results))
      console.log(
        `  ${name.padEnd(34)}${(1000 / median(samples.map(({ rate }) => rate))).toFixed(1).padStart(10)} ms`,
      )
    return results
  } finally {
    rmSync(cwd, { recursive: true })
  }
}

export async function importTime() {
  const alone = await importTimes('Time to import', [['sallyport/lambda'], ['aws-jwt-verify']])
  compare(alone, 'sallyport/lambda', 'aws-jwt-verify', 1)
  const middlewares = [['sallyport/express'], ['express-jwt', 'jwks-rsa'], ['express-oauth2-jwt-bearer']]
  await importTimes('Time to import, after Express', middlewares, ['express'])
}

const MAX_BUNDLE_KB = 27

export function bundleSize() {
  const { outputFiles } = buildSync({
    stdin: { contents: "export { withAuth } from 'sallyport/fetch'", resolveDir: root },
    conditions: ['workerd'],
    // Without this, esbuild would follow the `paths` in our tsconfig.json to Node's crypto back end.
    tsconfigRaw: {},
    format: 'esm',
    bundle: true,
    minify: true,
    write: false,
  })
  const kB = gzipSync(outputFiles[0].contents).length / 1000
  console.log('\nwithAuth from sallyport/fetch, bundled for Workers, minified and gzipped')
  console.log(`  → ${kB.toFixed(1)} kB; target ${MAX_BUNDLE_KB}: ${kB <= MAX_BUNDLE_KB ? 'met' : 'MISSED'}`)
}
