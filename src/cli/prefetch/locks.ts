import { dirname, join } from 'node:path';
import type { DocumentAccess } from '../../client/documents.js';
import { outsideRun } from '../../client/enclosing-run.js';
import { asSemelError } from '../../errors.js';
import type { Platform } from '../../formats/locks/lock-format.js';
import { isPlainPackageUrl } from '../../formats/locks/release-names.js';
import { fieldValue } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { JobInput } from '../../protocol/jobs.js';
import { readLockFile } from '../lock-files.js';
import { outputOf, textOf } from '../run/client-setup.js';
import { Registries } from './registries.js';

export interface LockOptions extends DocumentAccess {
  allPlatforms: boolean;
}

/** The packages of a lock file, each from where its package manager would get it. */
export async function* lockedInputs(path: string, options: LockOptions): AsyncGenerator<JobInput> {
  const env = outsideRun();
  const platform = options.allPlatforms ? undefined : thisPlatform(dirname(path), env);
  const { files, errors } = await readLockFile(path, { platform });
  const registries = new Registries(path, env, options);
  const { user, headers = [] } = options.request.network ?? {};
  const hasTypedLogin = user !== undefined || fieldValue(headers, 'authorization') !== undefined;
  // A registry that cannot be found is one failure, however many packages it has.
  const failures = new Set<unknown>(errors);
  for (const file of files) {
    const url = await registries.urlOf(file).catch((error: unknown) => void failures.add(error));
    if (!url) continue;
    const login = hasTypedLogin || url.userinfo ? '' : await registries.loginFor(url, file);
    const claims = file.digest ? [{ ...file.digest, author: 'lock-file' } as const] : [];
    yield {
      type: 'file',
      spec: {
        url: withUserinfo(url),
        claims,
        size: file.size,
        ...(isPlainPackageUrl(url) && { private: false }),
      },
      headers: login ? [['Authorization', login]] : undefined,
      identity: `${url.href} ${file.digest?.hex ?? ''}`,
      local: true,
    };
  }
  for (const error of failures) yield { type: 'problem', error: asSemelError(error).toJSON() };
}

function withUserinfo({ href, userinfo }: HttpUrl): string {
  const login = userinfo?.split(':').map(encodeURIComponent).join(':');
  return login ? href.replace('//', () => `//${login}@`) : href;
}

function thisPlatform(project: string, env: NodeJS.ProcessEnv): Platform {
  const versionIn = (text: string): string | undefined => /\d+\.\d+(\.\d+)?/.exec(text)?.[0];
  // A project's own interpreter is not run, since the project may be a stranger's.
  const settings = (): string =>
    textOf(join(env.VIRTUAL_ENV ?? join(project, '.venv'), 'pyvenv.cfg'));
  let python: [string | undefined] | undefined;
  return {
    os: process.platform,
    cpu: process.arch,
    glibc: versionIn(outputOf('getconf', ['GNU_LIBC_VERSION'], { env })),
    python: () =>
      (python ??= [
        versionIn(
          /^version.*/m.exec(settings())?.[0] ?? textOf(join(project, '.python-version')),
        ) ?? versionIn(outputOf('python3', ['--version'], { env })),
      ])[0],
  };
}
