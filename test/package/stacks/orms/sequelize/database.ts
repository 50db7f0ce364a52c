import {
  DataTypes,
  type InferAttributes,
  type InferCreationAttributes,
  Model,
  Sequelize,
} from 'sequelize';

export const sequelize = new Sequelize(process.env.DATABASE_URL as string, {
  logging: false,
  define: { timestamps: false, underscored: true },
});

export class Product extends Model<InferAttributes<Product>, InferCreationAttributes<Product>> {
  declare id: number;
  declare sku: string;
  declare name: string;
  declare price: string;
  declare views: string;
  declare specs: object;
  declare thumbnail: Buffer;
  declare released: Date;

  label() {
    return `${this.sku}: ${this.name}`;
  }
}

Product.init(
  {
    id: { type: DataTypes.INTEGER, primaryKey: true },
    sku: DataTypes.TEXT,
    name: DataTypes.TEXT,
    price: DataTypes.DECIMAL,
    views: DataTypes.BIGINT,
    specs: DataTypes.JSONB,
    thumbnail: DataTypes.BLOB,
    released: DataTypes.DATE,
  },
  { sequelize },
);

export const Review = sequelize.define('Review', {});
Product.hasMany(Review, { as: 'reviews' });

export const close = () => sequelize.close();
