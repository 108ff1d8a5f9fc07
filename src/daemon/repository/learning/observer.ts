import { isMetalinkType } from '../../../formats/metalink/media-type.js';
import { parseMetalink } from '../../../formats/metalink/parse.js';
import { isLoneIndex, isRpm, plainPath, rootOf } from '../../../formats/repository/layout.js';
import { fieldValue } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../../http/url.js';
import type { Settings } from '../../config/settings.js';
import type { Answer, Stored } from '../../messages/answer.js';
import type { CacheRequest } from '../../messages/request.js';
import { canonical } from '../mounts.js';
import type { Target } from '../target.js';
import type { CandidateRoots } from './candidates.js';
import type { Learner } from './learner.js';
import { METALINKS, packagesOf, rootIndexesOf } from './topics.js';

const MAX_METALINK_BYTES = 1024 * 1024;
const PACKAGE_INDEX = /\/(Packages|Sources)(\.\w+)?$|\/by-hash\/|\/repodata\//;

/** Starts learning from the answers that clients get, before each is sent, so that the next request can wait. */
export class Observer {
  readonly #learner: Learner;
  readonly #candidates: CandidateRoots;
  readonly #settings: () => Settings;

  constructor(learner: Learner, candidates: CandidateRoots, settings: () => Settings) {
    this.#learner = learner;
    this.#candidates = candidates;
    this.#settings = settings;
  }

  see(request: CacheRequest, target: Target | undefined, answer: Answer): void {
    if (request.policy.offline || target?.address.role === 'package') return;
    if (!target) this.#seeMetalink(request, answer);
    else if (target.address.role === 'metadata') this.#seeIndex(request, target, answer);
    else if (answer.kind !== 'stored' || answer.basis !== 'stale')
      this.#seeSignedFile(request, target, answer);
  }

  #seeSignedFile(request: CacheRequest, target: Target, answer: Answer): void {
    const { url, address } = target;
    if (isWhole(request, answer) && this.#learnOwn(target, answer)) {
      this.#candidates.drop(url);
    } else if (address.role === 'root-index' && 'head' in answer) {
      // A 304, a redirect or a range: the client has a root index that we have not seen.
      const isNamed = !request.expectation?.claims.length;
      if (answer.head.status < 400 && isNamed) this.#candidates.add(url);
    }
  }

  #seeIndex(request: CacheRequest, target: Target, answer: Answer): void {
    const { address } = target;
    if (!PACKAGE_INDEX.test(address.text) || !isWhole(request, answer)) return;
    const learner = this.#learner;
    const owner = learner.catalogue.ownerOf(address);
    if (owner && !isLoneIndex(owner.url)) {
      learner.withBlob(packagesOf(owner.root), answer, (blob) =>
        learner.learnPackages(owner, blob),
      );
    } else if (isLoneIndex(address.text)) {
      this.#learnOwn(target, answer);
    }
  }

  /** A root index or a signature counts only if its own server sent it. Returns whether it did. */
  #learnOwn(target: Target, answer: Stored): boolean {
    const { vouchedBy: sender, head } = answer;
    if (!sender || !this.#isSame(sender, target.url)) return false;
    this.#learner.withBlob(rootIndexesOf(rootOf(target.address.text)), answer, (blob) =>
      this.#learner.learnSignedFile(target, blob, { sender, head }),
    );
    return true;
  }

  /** dnf may take a package from any mirror of its metalink. Each is asked for its own repomd.xml before it is believed. */
  #seeMetalink(request: CacheRequest, answer: Answer): void {
    const { url } = request;
    if (!url || !isWhole(request, answer) || (answer.body.size ?? 0) > MAX_METALINK_BYTES) return;
    const type = fieldValue(answer.head.fields, 'content-type');
    if (!isMetalinkType(type) && !url.target.includes('metalink')) return;
    this.#learner.withBlob(METALINKS, answer, async (blob) => {
      const bytes = blob.read({ start: 0, end: MAX_METALINK_BYTES });
      const files = await parseMetalink(bytes, redactUrl(url.href)).catch(() => []);
      for (const { url: mirror } of files.flatMap(({ mirrors }) => mirrors)) {
        if (isRpm(mirror)) this.#candidates.add(canonical(this.#settings(), parseUrl(mirror)));
      }
    });
  }

  #isSame(sender: HttpUrl, url: HttpUrl): boolean {
    return plainPath(canonical(this.#settings(), sender).href) === plainPath(url.href);
  }
}

/** Whether the whole file is held or on its way. */
export function isWhole({ ranges, policy }: CacheRequest, answer: Answer): answer is Stored {
  if (answer.kind !== 'stored' || !isPayload(answer.head)) return false;
  return answer.body.blob !== undefined || !(ranges ?? policy.headOnly);
}
