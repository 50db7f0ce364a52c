// @module-tag slow
import { expect, it, onTestFinished } from 'vitest';
import { until } from '../support/redis.js';
import { describeOn, expectAfterSync, poolOn, scalar, session, warmReviews } from './databases.js';

describeOn(['PostgreSQL', 'PgBouncer'], 'a transaction', (database) => {
  it.each([
    ['COMMIT', [1, 2, 4], [1, 2, 0, 0]],
    ['ROLLBACK', [1, 2, 3, 4], [1, 2, 1, 0]],
  ])('that ends late with %s is not skipped, and holds no other up', async (end, left, counts) => {
    const fed = await warmReviews(database.db);
    const slow = await session(
      database.url,
      'BEGIN; SAVEPOINT a; DELETE FROM reviews WHERE id = 6',
    );
    await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 1, 0]);
    for (const id of [1, 2]) {
      await database.run(`DELETE FROM reviews WHERE id = ${id}`);
      await expectAfterSync(fed, [2, 3, 4], [3 - id, 2, 1, 0]);
    }
    await slow.query(end);
    await expectAfterSync(fed, left, counts);
    await database.run('SELECT pg_current_xact_id()');
    await expectAfterSync(fed, [1, 2, 3, 4], counts);
    expect(fed.errors).toEqual([]);
  });

  it('that outlasts the retention keeps its entries', async () => {
    const fed = await warmReviews(database.db);
    const slow = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 6');
    await database.run('DELETE FROM reviews WHERE id = 1');
    await expectAfterSync(fed, [2, 3, 4], [2, 2, 1, 0]);
    expect(await scalar(database.db, "SELECT keyloader.feed_prune('0')")).toBe(1);
    await slow.query('COMMIT');
    await expectAfterSync(fed, [1, 2, 4], [2, 2, 0, 0]);
  });

  it('that ends and is pruned between two polls drops everything', async () => {
    const fed = await warmReviews(database.db);
    const slow = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 6');
    await database.run("SELECT keyloader.feed_prune('0')");
    await fed.feed.sync();
    await slow.query('COMMIT');
    await database.run("SELECT keyloader.feed_prune('0')");
    await expectAfterSync(fed, [], [3, 2, 0, 0]);
  });

  it('that copies rows in drops just their groups', async () => {
    const fed = await warmReviews(database.db);
    await database.run("COPY reviews (id, shop_id) FROM PROGRAM 'echo 7,3' CSV");
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 2, 0]);
  });
});

describeOn(['PostgreSQL'], 'a transaction', (database) => {
  it('that updates a million rows is one entry, and drops everything', async () => {
    const { db, run } = database;
    await run(`DROP TABLE reviews; CREATE UNLOGGED TABLE reviews AS
      SELECT n AS id, nullif(n > 1, true)::int + 1 AS shop_id, NULL AS slug, 3 AS stars FROM generate_series(1, 1000000) n`);
    const fed = await warmReviews(db);
    await run('UPDATE reviews SET shop_id = shop_id + 1');
    await expectAfterSync(fed, [], [0, 1, 0, 0]);
    const { rows } = await db.query('SELECT old, new FROM keyloader.feed_log');
    expect([rows, fed.errors]).toEqual([[{ old: null, new: null }], []]);
  });

  it('that is prepared is applied when it commits', async () => {
    const fed = await warmReviews(database.db);
    await database.run("BEGIN; DELETE FROM reviews WHERE id = 6; PREPARE TRANSACTION 'late'");
    await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 1, 0]);
    await database.run("COMMIT PREPARED 'late'");
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
  });

  it('that a subscription applies drops just its groups, and no publication has the log', async () => {
    const { db, url, run } = database;
    await run('CREATE DATABASE origin');
    const originUrl = url.replace(/postgres$/, 'origin');
    const origin = poolOn(originUrl);
    await origin.query(`CREATE TABLE reviews (id int PRIMARY KEY, shop_id int, slug text, stars int);
      CREATE PUBLICATION everything FOR ALL TABLES`);
    await warmReviews(origin);
    // A subscription cannot make its slot on its own server.
    await origin.query("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')");
    await run(`CREATE SUBSCRIPTION copy CONNECTION '${originUrl}' PUBLICATION everything
      WITH (create_slot = false, copy_data = false)`);
    onTestFinished(() => run('DROP SUBSCRIPTION copy'));
    const fed = await warmReviews(db);

    await origin.query('INSERT INTO reviews VALUES (7, 4)');
    expect(await scalar(origin, "SELECT keyloader.feed_prune('0')")).toBe(1);
    await until(() => scalar(db, 'SELECT count(*) = 7 FROM reviews'));
    await expectAfterSync(fed, [1, 2, 3], [3, 2, 1, 1]);
  });

  it('at SERIALIZABLE is not failed by polls and prunes, which refuse that level', async () => {
    const { db, url } = database;
    const strict = poolOn(`${url}?options=-c default_transaction_isolation=serializable`);
    const fed = await warmReviews(db);
    // One more serializable reader of what it writes would make it the pivot of a cycle.
    const writer = await session(url, 'BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT * FROM shops');
    await strict.query("UPDATE shops SET name = 'New' WHERE id = 4");
    await writer.query('DELETE FROM reviews WHERE id = 6');
    const refusals = [
      await strict.query("SELECT keyloader.feed_prune('1h')").catch((error) => error),
      await warmReviews(strict).catch((error) => error),
    ];
    await writer.query('DELETE FROM reviews WHERE id = 5; COMMIT');
    await expectAfterSync(fed, [1, 4], [3, 1, 0, 0]);
    for (const { message } of refusals) expect(message).toMatch(/SERIALIZABLE.*read committed/i);
  });

  it('at SERIALIZABLE does not conflict with another through the log', async () => {
    const fed = await warmReviews(database.db);
    const begin = (id) =>
      session(
        database.url,
        `BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO reviews VALUES (${id}, 3)`,
      );
    const writers = [await begin(7), await begin(8)];
    for (const [at, writer] of writers.entries())
      await writer.query(`INSERT INTO reviews VALUES (${9 + at}, 4)`);
    for (const writer of writers) await writer.query('COMMIT');
    await expectAfterSync(fed, [1, 2], [3, 2, 3, 2]);
  });
});
