import { createCache } from 'keyloader';
import { Model } from 'sequelize';
import { sequelize } from './database.js';

const AS_LOADED = { isNewRecord: false, raw: true };

export const answers = createCache({
  name: 'Answers',
  scope: 'global',
  perRequest: {
    toRow: (it: object) =>
      it instanceof Model ? { model: it.constructor.name, data: it.dataValues } : { data: it },
    fromRow: ({ model, data }) => (model ? sequelize.model(model).build(data, AS_LOADED) : data),
  },
});
