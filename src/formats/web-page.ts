const PAGE_TYPE = /^\s*(text\/html|application\/xhtml\+xml)\b/i;
const PAGE_START =
  /^(?:\s|<\?xml[^>]*>|<!--(?:(?!-->).)*-->)*<(?:!doctype html|html|head|body)\b/is;
const HTML_EXTENSION = /\.([sxp]?html?|xht)$/i;
/** Extensions of server-side scripts, and top-level domains. */
const SCRIPT_EXTENSION = /\.(php\d?|as[phm]x?|jsp|cgi|cfm|pl|do|action|com|org|net)$/i;
/** Text and templates, which may well hold HTML, but are not served as such. */
const TEXT_EXTENSION = /\.(xml|txt|md|vue|svelte|ejs|erb|hbs|j2|jinja2?|twig|mustache|tm?pl)$/i;
const EXTENSION = /\.\d*[a-z][a-z\d]*$/i;
/** Endings that say nothing of what a file holds, as in `page.html.tmp` or `v1.2`. */
const NEUTRAL_ENDING = /\.(\d+|tmp|temp|part|new|old|bak|orig|out)$/i;

const SIGN_IN = /log[-_]?[io]n|sign[-_]?in|\b(o?auth|authorize|sso|saml)\b/i;
/** A program that is named for its version, as in `tool-1.2.3`. */
const RELEASE_NAME = /[a-z][-_]v?\d+(\.\d+)+$/i;

/** Enough to get past a page's opening comments. */
export const PAGE_SNIFF_BYTES = 1024;

export interface Arrival {
  /** The name that it is saved under. */
  local: string;
  /** The name at the end of the URL that was asked for. */
  remote: string;
  /** A redirect led to another name, or the URL gave something other than a page before. */
  isUnexpected: boolean;
  /** The path that a redirect led to, if it has another name. */
  divertedTo?: string;
  contentType: string | null;
  start: Buffer;
}

/** Whether a file that begins with these bytes could still turn out to be a page. */
export function mayBeMarkup(start: Buffer): boolean {
  // Decoding bytes that are no text is slow, and the first few nearly always tell.
  return [12, PAGE_SNIFF_BYTES].every((end) => /^\s*(<|$)/.test(start.toString('utf8', 0, end)));
}

/**
 * The name, if any, that calls a web page something else, as when a server wants a login. Scripts
 * label anything text/html, so the label counts only if the bytes could be markup.
 */
export function misnamedPage(arrival: Arrival): string | undefined {
  const { local, remote, isUnexpected, contentType, start } = arrival;
  const text = start.toString('utf8', 0, PAGE_SNIFF_BYTES);
  const isLabelled = PAGE_TYPE.test(contentType ?? '') && /^\s*</.test(text);
  const looksLikePage = PAGE_START.test(text);
  if (!(isLabelled || looksLikePage) || HTML_EXTENSION.test(stemOf(local))) return undefined;
  const isSignIn = SIGN_IN.test(arrival.divertedTo ?? '');
  if (isLabelled && (isSignIn || RELEASE_NAME.test(local))) return local;
  const isHtmlUrl = HTML_EXTENSION.test(remote);
  const isPageName = (name: string): boolean =>
    HTML_EXTENSION.test(name) || SCRIPT_EXTENSION.test(name);
  return [local, remote].find((name) => {
    const stem = stemOf(name);
    if (isPageName(stem)) return false;
    if (TEXT_EXTENSION.test(stem)) return isLabelled && looksLikePage && !isHtmlUrl;
    if (EXTENSION.test(stem)) return true;
    return isLabelled && isUnexpected && ![local, remote].some(isPageName);
  });
}

function stemOf(name: string): string {
  let stem = name;
  while (NEUTRAL_ENDING.test(stem)) stem = stem.replace(NEUTRAL_ENDING, '');
  return stem;
}
