/** The flags of curl, wget and aria2c. A letter that they share has each meaning. */

/** Those that ask for what semel does anyway. `fetch` accepts them. */
export const ACCEPTED = [
  '-f --fail --fail-with-body -S --show-error -O --remote-name --remote-name-all',
  '-J --remote-header-name --content-disposition -N --timestamping --no-use-server-timestamps',
  '-g --globoff -# --progress-bar --show-progress --anyauth --http2',
].flatMap((flags) => flags.split(' '));

/** `fetch` takes these as -q. */
export const QUIET = ['-s', '--silent', '--no-progress-meter'];

/** Those that semel has no use for. */
export const NEEDLESS: [flags: string, reason: string][] = [
  ['--fail-early', 'Every file is tried, and any failure sets the exit code'],
  ['--max-redirs --max-redirect', 'Up to 20 redirects are always followed'],
  [
    '-z --time-cond --conditional-get --etag-compare --etag-save',
    'A file that has not changed is never downloaded again',
  ],
  [
    '-nc --no-clobber --skip-existing --auto-file-renaming',
    'Nothing is renamed, and a file that has not changed is left alone',
  ],
  [
    '--basic --digest --auth-no-challenge --http-auth-challenge',
    '-u logs in with Basic or Digest, as the server asks',
  ],
  ['--no-netrc --no-conf --no-config --disable', 'That file is not read unless you ask'],
  [
    '--min-split-size --file-allocation --disk-cache --piece-length',
    'semel sizes its pieces by itself',
  ],
  ['--progress --summary-interval', 'Progress is always shown on a terminal'],
  [
    '--compressed --compression --http-accept-gzip',
    'semel asks for the bytes as they are, to check and resume them',
  ],
  ['-4 -6 --ipv4 --ipv6 --inet4-only --inet6-only --disable-ipv6', 'IPv4 and IPv6 are both tried'],
  [
    '--http3 --proto --proto-redir --tlsv1.2 --tlsv1.3 --https-only --secure-protocol',
    'semel offers HTTP/2 and TLS 1.2 or later, and leaves https only with a checksum',
  ],
];

/** What to write instead of the others. */
export const ADVICE: [flags: string, advice: string][] = [
  ['-s', "For curl's -s write -q; for aria2c's, -x N."],
  ['--silent --no-verbose -nv --no-progress-meter --console-log-level', 'Write -q.'],
  ['-O', "For wget's -O FILE write -o FILE."],
  ['--output-document --out', 'Write -o FILE.'],
  ['--output-dir --directory-prefix', 'Write -d DIR.'],
  ['--create-dirs', 'The directory of -d is always made: write -d DIR -o NAME.'],
  ['--location-trusted', 'Redirects are always followed; --netrc gives each host its own login.'],
  [
    '-C --continue-at --always-resume',
    'Downloads resume by themselves; -c also takes up a file that another tool left.',
  ],
  ['--allow-overwrite --clobber', 'Write --force.'],
  [
    '--no-check-certificate --check-certificate --proxy-insecure',
    'Write -k, or better --cacert FILE.',
  ],
  ['--ca-certificate --proxy-cacert', 'Write --cacert FILE.'],
  ['--capath --ca-directory', 'Set SSL_CERT_DIR.'],
  ['-E --certificate --private-key', 'Write --cert FILE --key FILE.'],
  ['-b --cookie --load-cookies', "Write --cookies FILE, or -H 'Cookie: NAME=VALUE'."],
  [
    '--cookie-jar --save-cookies --keep-session-cookies',
    'Cookies last for one download and are not saved; --cookies FILE reads some.',
  ],
  [
    '--http-user --http-passwd --http-password --password --ask-password',
    'Write -u USER:PASSWORD, or -u USER to be asked.',
  ],
  ['--oauth2-bearer', "Write -H 'Authorization: Bearer TOKEN'."],
  [
    '-n --netrc-file --netrc-path --netrc-optional',
    'Write --netrc; the variable NETRC names another file.',
  ],
  ['-e --referer', "Write -H 'Referer: URL'."],
  [
    '-U',
    "For wget's and aria2c's -U write -A TEXT; for curl's, --proxy http://USER:PASSWORD@HOST:PORT.",
  ],
  ['--all-proxy --http-proxy --https-proxy', 'Write --proxy URL.'],
  ['--socks5 --socks5-hostname', 'Write --proxy socks5h://HOST:PORT.'],
  [
    '--proxy-user --proxy-password --all-proxy-user --all-proxy-passwd',
    'Write --proxy http://USER:PASSWORD@HOST:PORT.',
  ],
  ['--noproxy --no-proxy', "Write --proxy '', or name hosts in the variable no_proxy."],
  ['-t --tries --max-tries --retry', 'Write --retries N.'],
  [
    '--retry-delay --retry-wait --waitretry --retry-all-errors --retry-connrefused --retry-max-time',
    'Retries wait longer each time; --retries N says how many.',
  ],
  ['-T', "For wget's -T write --timeout TIME; semel uploads nothing."],
  [
    '-m',
    "For curl's -m write --timeout TIME, which limits silence; for a package repository, see `semel mirror`.",
  ],
  [
    '--max-time --connect-timeout --read-timeout --dns-timeout -y -Y --speed-time --speed-limit --lowest-speed-limit',
    'Write --timeout TIME, which limits silence and not the whole download.',
  ],
  ['--max-download-limit --max-overall-download-limit', 'Write --limit-rate SIZE.'],
  ['--max-connection-per-server --split', 'Write -x N.'],
  [
    '-Z --parallel --parallel-max --max-concurrent-downloads --force-sequential',
    'Several URLs are always fetched side by side; -j N says how many.',
  ],
  [
    '-M --metalink --metalink-file --input-metalink --url',
    'Give it as an argument, without a flag.',
  ],
  ['--metalink-location', 'Write --location CC.'],
  ['--follow-metalink', 'Metalinks are followed unless you write --no-metalink.'],
  ['-V --check-integrity', 'Downloads are always checked; --verify hashes a cached file again.'],
  [
    '-r',
    "For curl's -r write `semel ranges URL RANGE -o FILE`; semel follows no links as wget does.",
  ],
  ['--range --start-pos', 'Write `semel ranges URL RANGE -o FILE`.'],
  [
    '--recursive -l --level -np --no-parent -nd -nH --cut-dirs -p --page-requisites --convert-links --accept --reject',
    'semel follows no links: give it a list with -i, or a package repository with `semel mirror`.',
  ],
  ['-I --head --spider', 'Write --dry-run.'],
  [
    '-D --dump-header --include --show-headers --server-response --debug --trace --trace-ascii --log',
    'Write -v.',
  ],
  [
    '-w --write-out',
    "For curl's -w write --json; in place of wget's, -j 1 or --limit-rate SIZE spares a server.",
  ],
  ['--wait --random-wait', '-j 1 or --limit-rate SIZE spares a server.'],
  [
    '-X --request --method --data --data-raw --data-binary --data-urlencode -F --form --post-data --post-file --upload-file',
    'semel only downloads; use curl for other requests.',
  ],
  [
    '--background --daemon',
    'Write `semel prefetch --detach`, and fetch the file from the cache later.',
  ],
  ['-K --config --conf-path', 'A list of URLs goes with -i, and settings in config.toml.'],
];
