import assert from 'node:assert/strict';
import { netrcUserinfo, parseNetrc } from '../../src/formats/netrc.js';
import { savedForms } from './inputs.js';

describe('netrc', () => {
  const text = `# accounts
default login anonymous
machine A.example.org login one password #pé # note
macdef init
machine c.example.org login macro

machine b.example.org
  login default account x
  password "a \\"b\\" c"
`;

  it('gives each host its own login, and the default to the rest', () => {
    for (const [form, bytes] of Object.entries(savedForms(text))) {
      const entries = parseNetrc(bytes, '.netrc');
      const logins = ['a', 'b', 'c'].map((host) => netrcUserinfo(entries, `${host}.example.org`));
      assert.deepEqual(logins, ['one:#pé', 'default:a "b" c', 'anonymous:'], form);
    }
  });

  it('has nothing for an unlisted host when there is no default', () => {
    const entries = parseNetrc(Buffer.from('machine example.org login a password b'), '.netrc');
    assert.equal(netrcUserinfo(entries, 'a.example.org'), undefined);
  });

  it('names the line of a mistake without quoting it', () => {
    const parse = (content: string) => () => parseNetrc(Buffer.from(content), '.netrc');
    assert.throws(parse('machine a\npassword two words'), {
      message: '.netrc, line 2: expected machine, default, login or password',
    });
    assert.throws(parse('machine a password\n'), {
      message: '.netrc, line 1: password has no value',
    });
  });
});
