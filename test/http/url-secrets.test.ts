import assert from 'node:assert/strict';
import { secretsIn } from '../../src/http/url-secrets.js';
import { sha256 } from '../support/bytes.js';

const hex = sha256(Buffer.from('file'));

describe('the secrets in a request target', () => {
  it('are whatever looks random, in the path or under any name in the query', () => {
    for (const target of [
      '/s/q7Zk2Vw9XbT4mN8rLc1Yd5Hs/report.pdf',
      '/s/8fk2xq9zt4mw7bv/report.pdf',
      '/s/GkzRtwXbQmNfLcY/download',
      '/v2/credentials/7c1f0b52-9a3e-4d6b-8f10-2e5a9c4d7b31',
      '/files/1126382910374655012/a.zip',
      '/get?k=Zk2-Vw9Xb_T4mN8rLc1Yd5',
      '/get?x=q7Zk2Vw9%2BXbT4mN8/rLc1Yd5Hs%3D',
      '/get?token=1',
      '/get?key=abc',
      '/get?k=k3Jx9QpL2mZa',
      '/get?k=Zx8.Qp3Lm9Wv.Tr5Yb2Nc7Hd',
      '/f.pdf;jsessionid=A1B2C3',
      '/d/q7Zk2Vw9Xb~T4mN8rLc1Y~d5Hs/f.pdf',
      `/report-${hex.slice(0, 32)}.pdf`,
    ])
      assert.equal(secretsIn(target).length, 1, target);
  });

  it('are not in the names that software has', () => {
    for (const target of [
      '/Miniconda3-latest-Linux-x86_64.sh',
      '/OpenJDK17U-jdk_x64_linux_hotspot_17.0.8_7.tar.gz',
      '/torch-2.1.0-cp311-cp311-manylinux2014_x86_64.whl',
      '/numpy-1.26.4-py311h64a7726_0.conda',
      '/pool/main/libboost-program-options1.74.0_1.74.0%2bds1-21_amd64.deb',
      '/snapshots/20240101123456/VSCodeUserSetup-x64.exe',
      '/metalink?repo=updates-released-f38&arch=x86_64',
    ])
      assert.deepEqual(secretsIn(target), [], target);
  });

  it("do not include the file's own digest", () => {
    assert.deepEqual(secretsIn(`/${hex.toUpperCase()}/f.bin`, [hex]), []);
    assert.equal(secretsIn(`/${hex}/f.bin?sig=1`, [hex]).length, 1);
  });
});
