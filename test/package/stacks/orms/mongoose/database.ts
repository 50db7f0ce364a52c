import { connect, disconnect, model, Schema } from 'mongoose';

const schema = new Schema(
  {
    sku: { type: String, required: true },
    name: { type: String, required: true },
    price: Schema.Types.Decimal128,
    views: BigInt,
    specs: Schema.Types.Mixed,
    thumbnail: Buffer,
    released: Date,
    serial: Schema.Types.UUID,
    related: [{ type: Schema.Types.ObjectId, ref: 'Product' }],
    stock: { type: Map, of: Number },
  },
  {
    autoCreate: false,
    autoIndex: false,
    methods: {
      label() {
        return `${this.sku}: ${this.name}`;
      },
    },
  },
);

export const Product = model('Product', schema);

export const open = () => connect(process.env.MONGODB_URL as string, { useBigInt64: true });
export const close = disconnect;
