import assert from 'node:assert/strict';
import { fieldLines, fieldsFromRaw, fieldValue, withoutFields } from '../../src/http/fields.js';

describe('header fields', () => {
  const fields = fieldsFromRaw(['Link', 'a', 'Empty', '', 'LINK', 'b']);

  it('are found in any letter case, in their order', () => {
    assert.deepEqual(fieldLines(fields, 'link'), ['a', 'b']);
    assert.equal(fieldValue(fields, 'link'), 'a, b');
  });

  it('may be empty without being absent', () => {
    assert.equal(fieldValue(fields, 'empty'), '');
    assert.equal(fieldValue(fields, 'absent'), undefined);
  });

  it('are removed with all their lines', () => {
    assert.deepEqual(withoutFields(fields, ['link']), [['Empty', '']]);
  });
});
