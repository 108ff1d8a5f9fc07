const METALINK_TYPE = /^\s*application\/metalink4?\+xml\s*(;|$)/i;

export function isMetalinkType(contentType: string | undefined): boolean {
  return METALINK_TYPE.test(contentType ?? '');
}

export function isMetalinkName(path: string): boolean {
  return /\.(meta4|metalink)$/i.test(path);
}

/**
 * Redirectors look for the Metalink types and ignore weights. The wildcard keeps other servers from
 * answering 406, and lets MirrorCache send the file where it cannot describe it.
 */
export const METALINK_ACCEPT =
  'application/metalink4+xml, application/metalink+xml;q=0.9, */*;q=0.8';
