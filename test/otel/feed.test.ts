import { DataPointType } from '@opentelemetry/sdk-metrics';
import { instrument } from 'keyloader/otel';
import { expect, it } from 'vitest';
import { countsOf, describeOn, fedReviews } from '../postgres/databases.js';
import { fakeClock, fallBehind, Line } from '../postgres/polls.js';
import { elapse } from '../support/clock.js';
import { sdk } from './sdk.js';

describeOn(['PGlite'], "a feed's metrics", (database) => {
  it('are the changes applied, and a gauge of the lag, as stats() has them', async () => {
    fakeClock();
    const line = new Line(database.db);
    const { feed, reviews } = await fedReviews(line);
    const { providers, values, collect } = sdk();
    instrument(reviews, providers);
    async function expectBoth(feedChanges, feedLag) {
      expect(reviews.stats()).toMatchObject({ feedChanges, feedLag });
      expect(await values()).toMatchObject({
        'feed.changes Review': feedChanges,
        'feed.lag Review': feedLag,
      });
    }

    await database.run('UPDATE reviews SET stars = 5 WHERE shop_id = 1');
    await elapse(700);
    await fallBehind(feed, line);
    await expectBoth(0, 700);
    line.down = undefined;
    await feed.sync();
    await expectBoth(3, 0);
    const lag = (await collect()).find(({ descriptor }) => descriptor.name.endsWith('feed.lag'));
    expect(lag.dataPointType).toBe(DataPointType.GAUGE);
  });

  it('count the loads that were not stored', async () => {
    const text = 'SELECT r.id FROM reviews r JOIN shops s ON s.id = shop_id WHERE r.id = ANY($1)';
    const load = async (ids) => (await database.db.query(text, [ids])).rows;
    const { reviews } = await fedReviews(database.db, { load });
    const { providers, values } = sdk();
    instrument(reviews, providers);
    await countsOf(reviews);
    expect(await values()).toMatchObject({ 'unstored Review': 0 });
    for (let reads = 0; reads < 2; reads++) await reviews.get('id', 1);
    expect([reviews.stats().unstored, await values()]).toMatchObject([2, { 'unstored Review': 2 }]);
  });
});
