import { type Id, idOfText } from './id.js';

/** Has a capital, a space or more than ASCII, or could be a number or a UUID. Most text is none. */
const MAY_BE_RESPELT = /[^!-@[-~]|^[-+.{}\da-f]+$/;
/** A whole number, or a UUID with a letter, as a database prints it. */
const IS_PLAIN = /^[1-9]\d*$|^(?=.*[a-f])[\da-f]{8}(?:-[\da-f]{4}){4}[\da-f]{8}$/;
const UUID = /^\{?((?:[\da-f]{4}-?){7}[\da-f]{4})\}?$/;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?$/;

/**
 * The id that all spellings of a value share. A database may overlook case, accents, padding, leading
 * zeros or a UUID's hyphens, so a write by one spelling may change the row of another.
 */
export function plainSpelling(id: Id): Id {
  // An id that starts with NUL is not text.
  if (typeof id === 'number' || !MAY_BE_RESPELT.test(id) || id.startsWith('\0')) return id;
  if (IS_PLAIN.test(id)) return idOfText(id);
  const text = id.normalize('NFKD').replace(/\p{M}/gu, '').toUpperCase().toLowerCase().trim();
  const digits = UUID.exec(text)?.[1]?.replaceAll('-', '');
  // One with no letter may be a padded number too.
  const isUuid = digits !== undefined && !DECIMAL.test(digits);
  return isUuid ? hyphenated(digits) : idOfText(plainNumber(digits ?? text));
}

/** A UUID as PostgreSQL prints it, from its 32 digits. */
export function hyphenated(digits: string): string {
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function plainNumber(text: string): string {
  const [, sign, whole, fraction = ''] = DECIMAL.exec(text) ?? [];
  if (whole === undefined) return text;
  const decimals = fraction.match(/^\d*[1-9]/)?.[0];
  const size = (whole.replace(/^0+/, '') || '0') + (decimals ? `.${decimals}` : '');
  return sign === '-' && size !== '0' ? `-${size}` : size;
}
