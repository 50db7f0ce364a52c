import { Query } from 'pg';

let sent = 0;
const { submit } = Query.prototype;
// Every statement passes here, also those on a feed's own connection and those that it slips in.
Query.prototype.submit = function (this: Query, connection) {
  sent++;
  return submit.call(this, connection);
};

/** How many statements this process has sent through pg. */
export const statementsSent = (): number => sent;
