const ARMOR_HEADER = /^(Hash|Charset|Comment|Version|NotDashEscaped):/;
const ARMOR_BODY = /^[\w+/=]*$/;

/** Strips the OpenPGP armour from a text (RFC 9580 §7), line by line. The signature is not checked. */
export class ClearsignedText {
  private part: 'plain' | 'headers' | 'message' | 'signature' = 'plain';

  /** The line as its author wrote it, or nothing if it is armour. */
  unwrap(line: string): string | undefined {
    const trimmed = line.trim();
    switch (trimmed) {
      case '-----BEGIN PGP SIGNED MESSAGE-----':
        this.part = 'headers';
        return undefined;
      case '-----BEGIN PGP SIGNATURE-----':
        this.part = 'signature';
        return undefined;
      case '-----END PGP SIGNATURE-----':
        this.part = 'plain';
        return undefined;
    }
    if (this.part === 'headers') {
      if (ARMOR_HEADER.test(trimmed)) return undefined;
      this.part = 'message';
    }
    if (this.part === 'signature' && (ARMOR_HEADER.test(trimmed) || ARMOR_BODY.test(trimmed))) {
      return undefined;
    }
    return this.part === 'message' ? line.replace(/^- /, '') : line;
  }
}
